"""Figures of runs, studies and sweeps.

Each function but `animation` returns a matplotlib figure, and also saves it if it is given a path.
The path's suffix sets the format: png (the default), svg, pdf, jpg, jpeg or eps.
"""

from jaxmmo.plot.runs import animation, convergence, result
from jaxmmo.plot.score_plots import boxes, critical_difference, heat_map, ranks

__all__ = [
    "animation",
    "boxes",
    "convergence",
    "critical_difference",
    "heat_map",
    "ranks",
    "result",
]
