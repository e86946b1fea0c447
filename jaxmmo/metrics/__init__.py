"""Quality indicators, which score a set of solutions.

Each takes sets of shape (..., n, dim), and gives one score for each set. An optional `mask` marks
the rows that count. All but `hypervolume` work inside `jit`, and can be differentiated.

`ecdf` and `attainment` are different: they summarise all the runs of a study or a sweep.
"""

from jaxmmo.metrics.anytime import ecdf
from jaxmmo.metrics.attainment_surfaces import attainment
from jaxmmo.metrics.indicators import (
    cover_rate,
    coverage_ratio,
    igd,
    igd_plus,
    igdx,
    inverse_psp,
)
from jaxmmo.metrics.volume import hypervolume

__all__ = [
    "attainment",
    "cover_rate",
    "coverage_ratio",
    "ecdf",
    "hypervolume",
    "igd",
    "igd_plus",
    "igdx",
    "inverse_psp",
]
