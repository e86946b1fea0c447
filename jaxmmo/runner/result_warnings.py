"""Warns of what is doubtful in a result: failures, infeasibility, and too little precision.

A step is the gap between two neighbouring floats. The two checks of precision look only at the
first run, and pass over built-in problems.
"""

import warnings

import numpy as np

from jaxmmo.problems import Problem, evaluation, views
from jaxmmo.results.result import Result

_MIN_STEPS = 1000
"""An objective needs this many steps across the range that matters."""
_SMALLEST_STEP = 1e-33
"""Differences below this are lost, since the algorithms guard their divisions at 1e-30."""
_WHOLE_NUMBER_STEP = 0.5
"""With smaller steps than this, values that are all whole numbers are exact, and not rounded."""
_PROBES = 16
"""This many of the answer's points are moved twice and evaluated: to nearby, and to far away."""
_NEARBY_SHARE = 0.1
"""A move to nearby changes each variable by up to this share of its range."""
_NARROW_SHARE = 1e-4
"""An answer that spans this share of a variable's range has about 1,000 steps of float32 in it."""
_MIN_POINTS = 5
"""Fewer points than this do not show the shape of a front."""
_MIN_CORRELATION = 0.95
"""A variable moves the answer along the front if it correlates this well with an objective."""


def with_warnings(result: Result) -> Result:
    """Gives the warnings, at the line that called `minimize` or `result`. Returns the result."""
    if failures := result.failures.sum():
        has_errors = any(log and log.errors for log in result.logs.flat)
        cause = "failed (see result.log())" if has_errors else "gave NaN or infinite values"
        message = f"{failures:,} of {result.evaluations.sum():,} evaluations {cause}"
        warnings.warn(f"{message}; they ranked last", stacklevel=3)
    if not np.all(result.feasible):
        warnings.warn(
            f"no feasible solution was found in {np.sum(~result.feasible)} of {result.seeds.size} "
            f"runs: the answer is the least violating (by {result.violation.max():.3g})",
            stacklevel=3,
        )
    if result.samples is not None and (unmeasured := _unmeasured_runs(result)):
        warnings.warn(
            f"{unmeasured} of {result.seeds.size} runs ended before their solutions were evaluated "
            "twice more, so the values may be lucky draws, and have no standard errors. Those "
            "evaluations are the last part of a run's budget.",
            stacklevel=3,
        )
    if warning := _coarse_objective_warning(result) or _wide_bounds_warning(result):
        warnings.warn(warning, stacklevel=3)
    return result


def _unmeasured_runs(result: Result) -> int:
    """How many finished runs on a noisy problem have no standard error for most solutions."""
    has_few_samples = ((result.samples < 2) & result.mask).sum(-1) > result.mask.sum(-1) / 2
    return int(np.sum(has_few_samples & (result.stops != "running")))


# An objective of a JAX function whose values are too coarse to guide a search.


def _coarse_objective_warning(result: Result) -> str | None:
    """A warning, if an objective has few steps both across the answer and in the space around it.

    The answer alone cannot show that, since equally good minima differ by only a few steps too. A
    black box needs no warning, since `blackbox/scaling.py` shifts and scales its values.
    """
    run, problem = next(iter(result)), result.problem
    is_black_box = run.logs.item() is not None
    if problem.reference or is_black_box or problem.noisy or not run.mask.any():
        return None
    if problem.encoding.axes.n_points == 1:  # Every variable is fixed.
        return None
    f = run.f[run.mask]
    step = np.maximum(np.spacing(np.abs(f).min(0)).astype(float), _SMALLEST_STEP)
    is_flat_in_answer = np.ptp(f.astype(float), axis=0) < _MIN_STEPS * step
    if not is_flat_in_answer.any():
        return None
    traced_problem = views.for_compilation(problem)
    if views.calls_back(traced_problem):  # The probes would call the user's Python code.
        return None
    is_coarse = is_flat_in_answer & _is_flat_from_rounding(run, traced_problem, step)
    if not is_coarse.any():
        return None
    i = int(is_coarse.argmax())
    return (
        f"{f.dtype} cannot resolve the objective {problem.objectives[i]!r}: near {f[0, i]:.6g} its "
        f"steps are {step[i]:.2g}, so designs that differ can look alike. Unless it is "
        "constant, subtract its offset or rescale it inside the function, or turn on float64 "
        "with jax.config.update('jax_enable_x64', True) first."
    )


def _is_flat_from_rounding(run: Result, traced_problem: Problem, step: np.ndarray) -> np.ndarray:
    """For each objective, whether rounding would be the reason for a flat answer.

    It evaluates points around the answer, to see by how many steps the objective changes there.
    """
    problem, answer_rows = run.problem, np.flatnonzero(run.mask)
    rows = answer_rows[np.arange(_PROBES) % len(answer_rows)]
    probes = np.stack([_moved(run.x[rows], problem, share) for share in (_NEARBY_SHARE, 1)])
    values = evaluation.compiled_objectives(traced_problem, problem.encoding.to_device(probes))
    values = np.asarray(values, float)
    nearby, far_away = np.nan_to_num(np.abs(values - run.f[rows]), nan=np.inf) / step
    steps_nearby, steps_far_away = np.quantile(nearby, 0.75, 0, method="lower"), far_away.max(0)

    # No change at all nearby may be a true plateau, so then the change far away decides.
    has_few_steps = np.where(steps_nearby > 0, steps_nearby, steps_far_away) < _MIN_STEPS
    # Two kinds of objective have few steps for a good reason. One is a count, which is exact. The
    # other is a constant 0 in a problem where only the constraints matter.
    are_whole_numbers = (values == values.round()).all((0, 1))
    is_exact_count = are_whole_numbers & (step < _WHOLE_NUMBER_STEP) & (steps_far_away > 0)
    is_constant_zero = (steps_far_away == 0) & (run.f[rows[0]] == 0)
    is_placeholder = is_constant_zero & (problem.n_con > 0)
    # In a steep landscape the probes change a lot, although the front itself is rounded flat.
    is_rounded_front = (step >= _WHOLE_NUMBER_STEP) & (problem.n_obj > 1)
    return (has_few_steps & ~is_exact_count & ~is_placeholder) | is_rounded_front


def _moved(x: np.ndarray, problem: Problem, share: float) -> np.ndarray:
    """The points, with each variable moved at random by up to `share` of its range."""
    lower, upper, whole = problem.encoding.axes[:3]
    encoded = problem.encoding.encode(np.asarray(x, float))
    moves = np.random.default_rng(0).uniform(-share, share, encoded.shape) * (upper - lower)
    moved = (encoded + moves).clip(lower, upper)
    return problem.encoding.decode(np.where(whole, moved.round(), moved))


# A variable whose bounds are so wide that the search is too coarse where the front lies.


def _wide_bounds_warning(result: Result) -> str | None:
    """A warning, if the front depends on only a tiny part of some variable's range."""
    run, problem = next(iter(result)), result.problem
    if problem.reference or problem.n_obj < 2 or not run.feasible or not run.mask.any():
        return None
    x, f = run.x[run.mask], run.f[run.mask]
    is_kept = ~_is_clearly_dominated(f * np.where(problem.maximize, -1, 1))
    x, f = x[is_kept], f[is_kept]
    is_too_wide = _axes_too_wide(x, f, problem)
    if not is_too_wide.any():
        return None
    axis = int(is_too_wide.argmax())
    i = problem.space.column_of(axis) if problem.space else axis
    advice = ", or search it with Real(log=True)" if problem.lower[i] > 0 else ""
    return (
        f"the range of {problem.variables[i]!r}, {problem.lower[i]:g} to {problem.upper[i]:g}, is "
        f"far wider than the answer, which lies from {x[:, i].min():.6g} to {x[:, i].max():.6g}: "
        f"the search is too coarse there. Narrow the bounds{advice}."
    )


def _is_clearly_dominated(cost: np.ndarray) -> np.ndarray:
    """Which points are worse in every objective than the point with the least sum of ranks."""
    ranks = cost.argsort(0).argsort(0)
    return (cost > cost[ranks.sum(1).argmin()]).all(1)


def _axes_too_wide(x: np.ndarray, f: np.ndarray, problem: Problem) -> np.ndarray:
    """For each encoded axis, whether the answer is narrow in it, and the bounds are the reason."""
    lower, upper, whole = problem.encoding.axes[:3]
    encoded, span = problem.encoding.encode(np.asarray(x, float)), upper - lower
    is_narrow = ~np.array(whole) & (np.ptp(encoded, axis=0) < _NARROW_SHARE * span)

    has_few_points = len(np.unique(x, axis=0)) < _MIN_POINTS
    has_no_trade_off = np.count_nonzero(np.ptp(f, axis=0)) < 2
    if has_few_points or has_no_trade_off:
        # One point may truly be the whole front. It is doubted only if it is near 0 in a vast box.
        is_near_zero = np.abs(encoded).max(0) < _NARROW_SHARE * span
        is_narrow &= is_near_zero & (span > 1 / _NARROW_SHARE)

    is_narrow_in_every_axis = (is_narrow == (upper > lower)).all()
    if not is_narrow_in_every_axis:
        # A variable may be narrow only because it has converged. It is at fault if the objectives
        # still follow it from one end of the front to the other.
        sums_of_products = np.abs(_standardized(encoded).T @ _standardized(f.astype(float)))
        is_correlated = sums_of_products.max(1) > _MIN_CORRELATION * len(x)
        is_narrow &= is_correlated & (len(x) >= _MIN_POINTS)
    return is_narrow


def _standardized(columns: np.ndarray) -> np.ndarray:
    """Each column with mean 0 and variance 1. A constant one does not become NaN."""
    with np.errstate(all="ignore"):
        return np.nan_to_num((columns - columns.mean(0)) / columns.std(0))
