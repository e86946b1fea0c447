"""`jaxmmo locate`: finds the neighbourhoods that best trade off nearness to each kind of facility.

A place is one facility in the user's files, and its kind is its category, such as "school". A site
is any point on the map. It has one objective for each kind: the distance to the nearest place of
that kind. A neighbourhood is a connected set of Pareto optimal, or nearly optimal, sites.

`places` reads the files, with the help of `sources`, `columns`, `coordinates` and `kinds`.
`projection` measures distances, `search` finds the neighbourhoods, and `report` writes them out.
"""
