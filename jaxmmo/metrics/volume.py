"""The hypervolume indicator, from moocore: exact where that is quick, and otherwise approximate."""

import warnings
from collections.abc import Sequence

import numpy as np
from jax.typing import ArrayLike

from jaxmmo.base.errors import InputError
from jaxmmo.metrics.indicators import row_mask

MAX_ALWAYS_EXACT_OBJECTIVES = 3
"""With up to this many objectives, the exact hypervolume is always quick."""
_MAX_OBJECTIVES = 31
"""The most objectives that moocore accepts."""
_MAX_EXACT_POINTS = {4: 50_000, 5: 8000, 6: 700, 7: 200, 8: 100, 9: 60, 10: 45, 11: 30, 12: 25}
"""For each number of objectives, how many non-dominated points have an exact hypervolume that takes
about a second. Ctrl-C cannot interrupt moocore, so no call should take much longer than that."""
_DEFAULT_MAX_EXACT_POINTS = 12
"""The same limit, for more objectives than the table lists."""
_MAX_DIRECTIONS = 2**18
"""The number of directions that the approximation samples, unless `_MAX_WORK` lowers it."""
_MAX_WORK = 3 * 10**9
"""The approximation keeps the product of directions, points and objectives to about this."""


def hypervolume(
    f: ArrayLike,
    reference_point: ArrayLike | Sequence[float],
    mask: ArrayLike | None = None,
    *,
    maximize: bool | Sequence[bool] = False,
) -> np.ndarray:
    """The hypervolume indicator (Zitzler 1999). Higher is better.

    It is the volume of objective space that the solutions dominate, up to the reference point. It
    is computed on the host by moocore, so it cannot be used inside `jit`.

    The value is exact where that takes about a second or less. For more non-dominated solutions,
    such as over 100 with eight objectives, it is moocore's deterministic approximation, and a
    warning says so.

    Args:
        f: The objectives of the solutions (..., n, M), with M at most 31. Any leading axes hold
            separate sets.
        reference_point: The worst acceptable value of each objective, or one value for all, with
            the same signs as `f`. A solution counts only if it is better in every objective.
        mask: The rows of `f` that count (..., n). By default all of them do.
        maximize: Whether the objectives are maximised: one flag for all of them, or one for each,
            such as `problem.maximize`.

    Returns:
        One volume for each set.

    Examples:
        >>> f = np.array([[1.0, 2.0], [2.0, 1.0]])
        >>> float(mmo.metrics.hypervolume(f, reference_point=[4, 4]))
        8.0
        >>> float(mmo.metrics.hypervolume(f, reference_point=0, maximize=True))
        3.0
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
    f, reference = f * sign, np.asarray(reference_point, float) * sign
    rows = np.asarray(row_mask(f, mask))
    always_worse = np.flatnonzero((f[rows] > reference).all(0))
    if rows.any() and always_worse.size:
        warnings.warn(
            f"the hypervolume is 0, since every solution is worse than the reference point in "
            f"objective {always_worse[0] + 1}. Check the point, and maximize=.",
            stacklevel=2,
        )
    return volume_below(f, reference, rows)


def volume_below(f: np.ndarray, reference_point: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """`hypervolume` for arguments that are already checked, with every objective minimised."""
    if f.shape[-1] > _MAX_OBJECTIVES:
        raise InputError(
            f"the hypervolume takes at most {_MAX_OBJECTIVES} objectives; got {f.shape[-1]}. Use "
            "another metric, such as 'solutions' or your own function."
        )
    inside = mask & (f < reference_point).all(-1)
    volume, is_exact = np.zeros(f.shape[:-2]), np.ones(f.shape[:-2], bool)
    for run in np.ndindex(volume.shape):
        if inside[run].any():
            volume[run], is_exact[run] = _volume_of_one_set(f[run][inside[run]], reference_point)
    if not is_exact.all():
        warnings.warn(
            f"the hypervolume of so many solutions with {f.shape[-1]} objectives is an "
            "approximation, since the exact value would take too long",
            stacklevel=3,
        )
    return volume[()]  # This turns the result for a single set into a scalar.


def is_costly(n_points: int, n_obj: int) -> bool:
    """Whether the exact hypervolume of so many non-dominated points is too slow to be used."""
    limit = _MAX_EXACT_POINTS.get(n_obj, _DEFAULT_MAX_EXACT_POINTS)
    return n_obj > MAX_ALWAYS_EXACT_OBJECTIVES and n_points > limit


def _volume_of_one_set(f: np.ndarray, reference_point: np.ndarray) -> tuple[float, bool]:
    """The hypervolume, and whether it is exact."""
    import moocore

    if is_costly(*f.shape):
        f = moocore.filter_dominated(f)
    if not is_costly(*f.shape):
        return moocore.hypervolume(f, ref=reference_point), True
    # The approximation spreads its directions evenly, so the objectives are scaled to equal ranges.
    ranges = reference_point - f.min(0)
    n_directions = min(_MAX_DIRECTIONS, _MAX_WORK // f.size + 1)
    scaled_volume = moocore.hv_approx((f - reference_point) / ranges, ref=0, nsamples=n_directions)
    return ranges.prod() * scaled_volume, False
