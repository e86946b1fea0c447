"""What a run returns, and the tools to group, choose from, compare and refine its solutions.

"The answer" means the solutions that a run returns: the rows of `Result.x` inside `Result.mask`.
A "design" is one solution's variables, and a "mode" is one connected Pareto subset.
"""
