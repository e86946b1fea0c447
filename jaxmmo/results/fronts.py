"""What the objectives say about modes: which solutions lag behind the front, and where it breaks.

In this module, `cost` holds objectives that are all minimised, and divided by `objective_scales`.
`error` has the same shape and units. It is how far noise may have moved each value, or else 0.
"""

import numpy as np

from jaxmmo.problems import Problem

STANDARD_ERRORS = 2
"""A noisy mean is taken to be within this many standard errors of the truth."""
MIN_BREAK = 0.08
"""The narrowest gap in an objective that can be a break in the front."""

_MAX_TRADE = 0.05
"""A solution still counts as better if it loses, in any objective, this share of its mean gain."""
_BREAK_NEIGHBOURS = 4
"""A gap in an objective is compared with this many gaps on each side of it."""
_STEP_SPACINGS, _SMOOTH_SPACINGS = 3, 8
"""How many times wider than those a break is: at a step in the front, and elsewhere."""
_MAX_STEP_GAIN = 0.7
"""A gap is a step if the other objectives gain less than this share of its width across it."""
_LOCAL_MARGIN = 0.005
"""The least margin by which the typical solution of a local mode is dominated."""
_MIN_PART, _CLEAR_LEAD = 0.1, 0.015
"""A mode has a non-dominated part if this share of it, for each dimension of the front, is
non-dominated; or if one of its solutions is so by this margin."""
_LOCAL_SCATTERS = 3
"""A local mode is dominated by over this many times the margin of a typical global mode."""
_SUFFICIENT_MARGIN = 0.05
"""A margin above this is enough, however much the global modes dominate each other. It is the
default tolerance of `alternatives`."""


def objective_scales(f: np.ndarray, landscape_height: float = np.inf) -> np.ndarray:
    """The unit in which each objective's differences are measured: usually its range in `f`.

    A single objective is a special case, because equally good minima have almost no range. Its
    scale is then at least the magnitude of the values, and at least 1. That overstates the scale
    if the objective has a large offset, so `landscape_height` is used in its place if it is less.

    Args:
        f: The objectives of the answer.
        landscape_height: The typical difference in value between a random point and the answer, or
            infinity if that is not known.
    """
    span = np.ptp(f, axis=0)
    if f.shape[1] == 1:
        magnitude = max(np.abs(f).min(), 1)
        return np.maximum(span, min(magnitude, landscape_height))
    return np.where(span > 0, span, 1)


def error_bounds(f: np.ndarray, standard_error: np.ndarray | None) -> np.ndarray:
    """How far noise may have moved each entry of `f`. An unknown error is the largest known one."""
    if standard_error is None:
        return np.zeros(f.shape)
    is_known = np.isfinite(standard_error)
    largest = np.where(is_known, standard_error, 0).max(0)
    return STANDARD_ERRORS * np.where(is_known, standard_error, largest)


def scaled_cost(
    f: np.ndarray, standard_error: np.ndarray | None, problem: Problem, landscape_height: float
) -> tuple[np.ndarray, np.ndarray]:
    """The `cost` and `error` of each solution. Constant objectives are left out, but not all."""
    cost = f * np.where(problem.maximize, -1.0, 1.0)
    is_finite = np.isfinite(cost)  # A point that a precheck rejected has NaN objectives.
    worst = np.where(is_finite.any(0), np.where(is_finite, cost, -np.inf).max(0), 0)
    cost = np.where(is_finite, cost, worst)
    scales, varies = objective_scales(cost, landscape_height), np.ptp(cost, axis=0) > 0
    varies[varies.argmax()] = True
    cost, error = (cost - cost.min(0)) / scales, error_bounds(f, standard_error) / scales
    return cost[:, varies], error[:, varies]


def _advantages(cost: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At [i, j], the least and the mean over the objectives of how much better j surely is."""
    at_best, at_worst = (cost - error).astype(np.float32), (cost + error).astype(np.float32)
    least = np.full((len(cost), len(cost)), np.inf, np.float32)
    for own, rival in zip(at_best.T, at_worst.T.copy(), strict=True):
        np.minimum(least, own[:, None] - rival, out=least)
    return least, at_best.mean(1)[:, None] - at_worst.mean(1)


def lags(cost: np.ndarray, error: np.ndarray) -> np.ndarray:
    """How far each solution lags behind the front: the largest mean gain of a better solution.

    A better solution may be slightly worse in some objectives. Otherwise a poor solution that
    happens to have the best value of one objective would have no lag.
    """
    least, mean = _advantages(cost, error)
    return np.where(least >= -_MAX_TRADE * mean, mean, 0).max(1, initial=0)


def _is_break(ascending: np.ndarray, gaps: np.ndarray, k: int, is_noisy: bool) -> bool:
    """Whether the front breaks after row `k`. Its rows are sorted by the objective with `gaps`.

    Where a front is disconnected because the part between is dominated, it has a step: the first
    solutions after the gap have gained little in return. Any other gap must be much wider to count.
    So must any gap under noise, which thins the flat ends of a front until they look like steps.
    """
    before, after = gaps[:k][-_BREAK_NEIGHBOURS:], gaps[k + 1 :][:_BREAK_NEIGHBOURS]
    if min(len(before), len(after)) < 2:
        return False
    spacing = np.sort([*before, *after])[-2]  # The widest may be another break.
    gains = (ascending[: k + 1] - ascending[k + 1 : k + 4, None]).max(2).min(1)
    is_step = not is_noisy and np.median(gains) < _MAX_STEP_GAIN * gaps[k]
    return bool(gaps[k] > (_STEP_SPACINGS if is_step else _SMOOTH_SPACINGS) * spacing)


def pieces(cost: np.ndarray, error: np.ndarray, lag: np.ndarray) -> np.ndarray:
    """For each solution, a label of the piece of a disconnected front that it belongs to."""
    front = cost[lag <= 1e-3 + 3 * np.median(lag)]
    breaks_below = np.zeros(cost.shape, int)
    for m in range(cost.shape[1]):
        front = front[np.argsort(front[:, m])]
        gaps = np.diff(front[:, m])
        for k in np.flatnonzero(gaps > MIN_BREAK + 2 * np.median(error[:, m])):
            if _is_break(front, gaps, int(k), bool(error.any())):
                breaks_below[:, m] += cost[:, m] > front[k, m] + gaps[k] / 2
    return np.unique(breaks_below, axis=0, return_inverse=True)[1]


def are_local(cost: np.ndarray, error: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """For each mode in `labels`, whether it is local: clearly dominated, with no part that is not.

    Equivalent modes of a run that has not quite converged dominate each other a little. So the
    margin must also be larger than those by which the global modes are dominated. Those margins are
    also large where fronts cross, however well the run has converged, so this rule has a limit.
    """
    if not labels.any():
        return np.array([False])
    least, _ = _advantages(cost, error)
    by_others = np.where(labels[:, None] != labels, least, -np.inf).max(1)
    margins = [by_others[labels == label] for label in range(labels.max() + 1)]
    typical = np.array([np.median(margin) for margin in margins])

    # Some solutions of a local mode escape through the gaps in the sample of a better one, or past
    # its rim. A non-dominated part is larger than that, or leads by more than the wide gaps allow.
    np.fill_diagonal(least, -np.inf)
    is_on_front = least.max(1) <= 0
    leads = -least[np.ix_(is_on_front, is_on_front)].max(1)  # Each is how wide a gap it fills.
    lead_in_gap = np.quantile(leads, 0.9) if len(leads) > 1 else 0
    min_share, min_lead = _MIN_PART * max(cost.shape[1] - 1, 1), max(_CLEAR_LEAD, lead_in_gap)
    has_part = [(margin < 0).mean() >= min_share or -margin.min() > min_lead for margin in margins]
    is_behind = (typical > _LOCAL_MARGIN) & ~np.array(has_part)
    if is_behind.all():  # Each mode is dominated but for a solution or two.
        return ~is_behind
    among_global = np.quantile(typical[~is_behind], 0.5, method="lower")
    return is_behind & (typical > min(_LOCAL_SCATTERS * among_global, _SUFFICIENT_MARGIN))
