"""Fits a black box's float64 values into the precision that the algorithm works in.

Ordinary values are passed on as they are. An objective is shifted if its offset would swamp its
differences, and scaled by a power of two if it is very large or very small. The log, and so the
result, keeps the original values.
"""

from typing import Any, NamedTuple

import numpy as np

_FIRST_STEPS, _LATER_STEPS = 1e4, 1e3
"""An objective is shifted when the precision has fewer steps than this across its spread. A later
shift rebuilds the algorithm's memory, so its limit is stricter than that at the start."""
_FIRST_RANGE, _LATER_RANGE = (1e-6, 1e9), (1e-20, 1e20)
"""An objective is scaled when its spread is outside this range."""
_LARGEST = {4: 1e30, 8: 1e300}
"""By the bytes of a float: beyond this, only a value's logarithm is passed on."""
_LEAST_VIOLATION = 1e-20
_MOST_SORTED = 2000


class Scaling(NamedTuple):
    """The algorithm sees `(f - offset) / scale`."""

    offset: np.ndarray
    scale: np.ndarray

    @classmethod
    def none(cls, n_obj: int) -> "Scaling":
        return cls(np.zeros(n_obj), np.ones(n_obj))

    def to_device(self, f: np.ndarray, dtype: Any) -> np.ndarray:
        with np.errstate(over="ignore"):
            scaled = (f - self.offset) / self.scale
        return _compressed(scaled, f, dtype)

    def from_device(self, told: np.ndarray) -> np.ndarray:
        largest, size = _LARGEST[told.dtype.itemsize], np.abs(told.astype(float))
        with np.errstate(over="ignore"):
            size = np.where(size > largest, largest * np.exp2(size / largest - 1), size)
            return np.nan_to_num(np.copysign(size, told) * self.scale + self.offset, nan=np.nan)

    def fitted(self, f: np.ndarray, maximize: Any, dtype: Any, first: bool) -> "Scaling":
        """This very object, if it still resolves the best of the values `f`; or else a new one."""
        if not len(f):
            return self
        sign = np.where(maximize, -1.0, 1.0)
        best, spread = _best_and_spread(f * sign, first)
        steps, (least, most) = (
            (_FIRST_STEPS, _FIRST_RANGE) if first else (_LATER_STEPS, _LATER_RANGE)
        )
        with np.errstate(over="ignore"):
            step = np.abs(best * sign - self.offset) * np.finfo(dtype).eps
            # In float64 the values have no further digits for a shift to bring out.
            shifts = (spread > 0) & (spread < steps * step) & (np.dtype(dtype).itemsize < 8)
            scales = (spread > 0) & ((spread / self.scale < least) | (spread / self.scale > most))
        if not (shifts | scales).any():
            return self
        power_of_two = np.ldexp(0.5, np.frexp(spread)[1])
        return Scaling(
            np.where(shifts, best * sign, self.offset), np.where(scales, power_of_two, self.scale)
        )


def _best_and_spread(cost: np.ndarray, first: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each objective's least value, and the range above it that the search has to resolve.

    That is the extent of the front, or the gap to a low quantile of the distinct values if that is
    more. With one objective there is no front, and the median stands for the landscape's height.
    """
    best, share = cost.min(0), 0.25 if first else 0.5 if cost.shape[1] == 1 else 0.1
    gap = np.zeros(len(best))
    with np.errstate(over="ignore"):
        for i, column in enumerate(cost[:: len(cost) // _MOST_SORTED + 1].T):
            values = np.unique(np.append(column, best[i]))
            gap[i] = values[min(int(share * len(values)) + 1, len(values) - 1)] - best[i]
        extent = cost[cost.argmin(0)].max(0) - best
        # An extent of over a million times the gap comes from a penalty.
        spread = np.where(extent / 1e6 < gap, np.maximum(extent, gap), gap)
    return best, np.minimum(spread, np.finfo(float).max)


def _compressed(values: np.ndarray, original: np.ndarray, dtype: Any) -> np.ndarray:
    """Finite values stay finite, and in their order."""
    largest = _LARGEST[np.dtype(dtype).itemsize]
    if not (huge := np.abs(values) > largest).any():
        return values
    size = np.abs(values).clip(largest, np.finfo(float).max)
    logarithmic = np.copysign(largest * (1 + np.log2(size / largest)), values)
    return np.where(huge & np.isfinite(original), logarithmic, values)


def violation_on_device(violation: np.ndarray, dtype: Any) -> np.ndarray:
    """A tiny violation must not round to 0, nor a huge one to infinity, which means a failure."""
    if not violation.any():
        return violation
    tiny = (violation > 0) & (violation < _LEAST_VIOLATION)
    halvings = np.log2(_LEAST_VIOLATION / np.where(tiny, violation, _LEAST_VIOLATION))
    kept = np.where(tiny, _LEAST_VIOLATION / (1 + halvings), violation)
    return _compressed(kept, violation, dtype)
