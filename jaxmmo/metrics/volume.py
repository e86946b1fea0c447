"""The hypervolume, from moocore: exact where that is quick, and otherwise approximate."""

import warnings
from typing import Any

import numpy as np

from jaxmmo.base.errors import InputError
from jaxmmo.metrics.indicators import row_mask

FEW_OBJECTIVES, MOST_OBJECTIVES = 3, 31
"""Up to the first, the exact volume is always quick. moocore takes no more than the second."""
_MOST_EXACT = {4: 50_000, 5: 8000, 6: 700, 7: 200, 8: 100, 9: 60, 10: 45, 11: 30, 12: 25}
"""By the number of objectives, the non-dominated points whose exact volume takes about a second.
Ctrl-C cannot interrupt moocore, so no call should take much longer."""
_ALWAYS_EXACT = 12
_SAMPLES, _MOST_WORK = 2**18, 3 * 10**9
"""The approximation's directions; or fewer, to keep directions x points x objectives to this."""


def hypervolume(
    f: Any, reference_point: Any, mask: Any = None, *, maximize: Any = False
) -> np.ndarray:
    """The volume that the solutions dominate, up to the reference point. It runs on the host.

    It is exact where that takes about a second or less. With more solutions, such as over 100 with
    eight objectives, it is moocore's deterministic approximation, and a warning says so.

    Args:
        reference_point: The worst acceptable value of each objective, in the signs of `f`.
        maximize: True, or a flag for each objective, such as `problem.maximize`.
    """
    f = np.asarray(f, float)
    if f.ndim < 2 or np.shape(reference_point) not in ((), f.shape[-1:]):
        raise InputError(
            f"f must be (..., n, M) and reference_point one number or M; got shapes {f.shape} "
            f"and {np.shape(reference_point)}"
        )
    if np.asarray(maximize).dtype != bool or np.shape(maximize) not in ((), f.shape[-1:]):
        raise InputError(f"maximize must be True, False or {f.shape[-1]} of them; got {maximize!r}")
    sign = np.where(np.broadcast_to(maximize, f.shape[-1:]), -1.0, 1.0)
    f, corner = f * sign, np.asarray(reference_point, float) * sign
    rows = np.asarray(row_mask(f, mask))
    if rows.any() and (beyond := np.flatnonzero((f[rows] > corner).all(0))).size:
        warnings.warn(
            f"the hypervolume is 0, since every solution is worse than the reference point in "
            f"objective {beyond[0] + 1}. Check the point, and maximize=.",
            stacklevel=2,
        )
    return volume_below(f, corner, rows)


def volume_below(f: np.ndarray, corner: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The hypervolume of each set of objectives to minimise."""
    if f.shape[-1] > MOST_OBJECTIVES:
        raise InputError(
            f"the hypervolume takes at most {MOST_OBJECTIVES} objectives; got {f.shape[-1]}. Use "
            "another metric, such as 'solutions' or your own function."
        )
    inside = mask & (f < corner).all(-1)
    volume, is_exact = np.zeros(f.shape[:-2]), np.ones(f.shape[:-2], bool)
    for run in np.ndindex(volume.shape):
        if inside[run].any():
            volume[run], is_exact[run] = _volume(f[run][inside[run]], corner)
    if not is_exact.all():
        warnings.warn(
            f"the hypervolume of so many solutions with {f.shape[-1]} objectives is an "
            "approximation, since the exact value would take too long",
            stacklevel=3,
        )
    return volume[()]


def is_costly(points: int, n_obj: int) -> bool:
    """Whether the hypervolume of so many non-dominated points is approximated."""
    return n_obj > FEW_OBJECTIVES and points > _MOST_EXACT.get(n_obj, _ALWAYS_EXACT)


def _volume(f: np.ndarray, corner: np.ndarray) -> tuple[float, bool]:
    import moocore

    if is_costly(*f.shape):
        f = moocore.filter_dominated(f)
    if not is_costly(*f.shape):
        return moocore.hypervolume(f, ref=corner), True
    # The directions are spread evenly, so the objectives must have like ranges.
    sides, samples = corner - f.min(0), min(_SAMPLES, _MOST_WORK // f.size + 1)
    return sides.prod() * moocore.hv_approx((f - corner) / sides, ref=0, nsamples=samples), False
