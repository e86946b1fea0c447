"""Quality indicators. Each takes sets of shape (..., n, dim) and a `mask` of the rows that count.

All but `hypervolume` work inside `jit`, and can be differentiated.
"""

from jaxmmo.metrics.indicators import (
    cover_rate,
    coverage_ratio,
    igd,
    igd_plus,
    igdx,
    inverse_psp,
)
from jaxmmo.metrics.volume import hypervolume

__all__ = ["cover_rate", "coverage_ratio", "hypervolume", "igd", "igd_plus", "igdx", "inverse_psp"]
