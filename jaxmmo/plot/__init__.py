"""Figures of runs, studies and sweeps.

Each function but `animation` returns a matplotlib figure, and also saves it if it is given a path.
The path's suffix sets the format: png (the default), svg, pdf, jpg, jpeg or eps. A figure of one
panel can be drawn into your own axes, with `ax=`.
"""

from jaxmmo.plot.anytime import attainment, ecdf
from jaxmmo.plot.runs import animation, convergence, result
from jaxmmo.plot.score_plots import boxes, critical_difference, ranks
from jaxmmo.plot.sweep_plots import heat_map

__all__ = [
    "animation",
    "attainment",
    "boxes",
    "convergence",
    "critical_difference",
    "ecdf",
    "heat_map",
    "ranks",
    "result",
]
