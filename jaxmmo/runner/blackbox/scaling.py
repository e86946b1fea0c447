"""Fits a black box's float64 values into the precision that the algorithm works in.

Ordinary values are passed on as they are. An objective is shifted if its offset is so large that
its differences would be rounded away. It is scaled by a power of two if it is very large or very
small. The log, and so the result, keeps the original values.

An objective's spread is the range of values that the search has to tell apart. A step is the gap
between two neighbouring floats.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike


class _Limits(NamedTuple):
    """When an objective is shifted or scaled."""

    min_steps: float
    """It is shifted if its spread is fewer steps than this."""
    min_spread: float
    """It is scaled if its spread is below this."""
    max_spread: float
    """It is scaled if its spread is above this."""


_FIRST_LIMITS = _Limits(min_steps=1e4, min_spread=1e-6, max_spread=1e9)
"""The limits for the first population."""
_LATER_LIMITS = _Limits(min_steps=1e3, min_spread=1e-20, max_spread=1e20)
"""The later limits. They tolerate more, since a change then rebuilds the algorithm's memory."""
_COMPRESS_ABOVE = {4: 1e30, 8: 1e300}
"""By the bytes of a float, the size from which values are passed on in a logarithmic scale."""
_TINY_VIOLATION = 1e-20
"""Violations below this are passed on in a logarithmic scale too."""
_MAX_SAMPLE_SIZE = 2000
"""A quantile is estimated from at most about this many rows, which bounds the cost of sorting."""


class Scaling(NamedTuple):
    """The algorithm is told `(f - offset) / scale`. The names of the fields are in checkpoints.

    Attributes:
        offset: For each objective, 0 or its best value at the time when it was shifted.
        scale: For each objective, a power of two, so that dividing by it rounds nothing.
    """

    offset: np.ndarray
    scale: np.ndarray

    @classmethod
    def identity(cls, n_obj: int) -> "Scaling":
        """The scaling that changes nothing."""
        return cls(np.zeros(n_obj), np.ones(n_obj))

    def to_device(self, f: np.ndarray, dtype: DTypeLike) -> np.ndarray:
        """The values to tell the algorithm. Finite ones stay finite when cast to `dtype`."""
        with np.errstate(over="ignore"):
            scaled = (f - self.offset) / self.scale
        return _compress_huge(scaled, f, dtype)

    def from_device(self, scaled: np.ndarray) -> np.ndarray:
        """The reverse of `to_device`, in float64, up to the rounding of the cast."""
        limit, size = _COMPRESS_ABOVE[scaled.dtype.itemsize], np.abs(scaled.astype(float))
        with np.errstate(over="ignore"):
            size = np.where(size > limit, limit * np.exp2(size / limit - 1), size)
            return np.nan_to_num(np.copysign(size, scaled) * self.scale + self.offset, nan=np.nan)

    def fitted(
        self, f: np.ndarray, maximize: Sequence[bool], dtype: DTypeLike, first: bool
    ) -> "Scaling":
        """A scaling under which `dtype` resolves the best values. It is `self` if that will do.

        Args:
            f: The finite objectives so far, a row for each point.
            maximize: Which objectives are maximised.
            dtype: The algorithm's precision.
            first: Whether the algorithm has yet to be told its first population.
        """
        if not len(f):
            return self
        sign = np.where(maximize, -1.0, 1.0)
        least_cost, spread = _least_and_spread(f * sign, first)
        best, limits = least_cost * sign, _FIRST_LIMITS if first else _LATER_LIMITS
        # In float64 the values have no further digits that a shift could bring out.
        shift_can_help = np.dtype(dtype).itemsize < 8
        with np.errstate(over="ignore"):
            step = np.abs(best - self.offset) * np.finfo(np.dtype(dtype).name).eps
            needs_shift = (spread > 0) & (spread < limits.min_steps * step) & shift_can_help
            scaled_spread = spread / self.scale
        is_extreme = (scaled_spread < limits.min_spread) | (scaled_spread > limits.max_spread)
        needs_scale = (spread > 0) & is_extreme
        if not (needs_shift | needs_scale).any():
            return self
        power_of_two = np.ldexp(0.5, np.frexp(spread)[1])
        return Scaling(
            offset=np.where(needs_shift, best, self.offset),
            scale=np.where(needs_scale, power_of_two, self.scale),
        )


def _least_and_spread(cost: np.ndarray, first: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each minimised objective's least value, and its spread.

    The spread is the extent of the front, or the gap from the least value to a low quantile of the
    distinct values if that is more. With one objective there is no front, so after the first
    population the quantile is the median, which stands for the height of the landscape.
    """
    least, n_obj = cost.min(0), cost.shape[1]
    later_quantile = 0.5 if n_obj == 1 else 0.1
    quantile = 0.25 if first else later_quantile
    sample, gap = cost[:: len(cost) // _MAX_SAMPLE_SIZE + 1], np.zeros(n_obj)
    with np.errstate(over="ignore"):
        for i, column in enumerate(sample.T):
            values = np.unique(np.append(column, least[i]))
            gap[i] = values[min(int(quantile * len(values)) + 1, len(values) - 1)] - least[i]
        extreme_points = cost[cost.argmin(0)]
        extent = extreme_points.max(0) - least
        # An extent of over a million times the gap comes from a penalty, and is ignored.
        spread = np.where(extent / 1e6 < gap, np.maximum(extent, gap), gap)
    return least, np.minimum(spread, np.finfo(float).max)


def _compress_huge(values: np.ndarray, original: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """Puts huge values on a logarithmic scale, which keeps their order and fits into `dtype`.

    A value whose `original`, from before any scaling, is infinite stays infinite.
    """
    limit = _COMPRESS_ABOVE[np.dtype(dtype).itemsize]
    if not (is_huge := np.abs(values) > limit).any():
        return values
    size = np.abs(values).clip(limit, np.finfo(float).max)
    logarithmic = np.copysign(limit * (1 + np.log2(size / limit)), values)
    return np.where(is_huge & np.isfinite(original), logarithmic, values)


def violation_on_device(violation: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """The violations to tell the algorithm, in the same order of size.

    A tiny one must not round to 0, which means feasible. A huge one must not round to infinity,
    which means that the evaluation failed.
    """
    if not violation.any():
        return violation
    is_tiny = (violation > 0) & (violation < _TINY_VIOLATION)
    halvings = np.log2(_TINY_VIOLATION / np.where(is_tiny, violation, _TINY_VIOLATION))
    raised = np.where(is_tiny, _TINY_VIOLATION / (1 + halvings), violation)
    return _compress_huge(raised, violation, dtype)
