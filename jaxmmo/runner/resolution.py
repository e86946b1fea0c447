"""Notices a JAX function whose values are too coarse, in JAX's precision, to guide a search."""

import numpy as np

from jaxmmo.problems import Problem, evaluation, views
from jaxmmo.results.result import Result

_FEWEST_STEPS = 1000
"""An objective needs this many representable values across the range that matters."""
_LEAST_STEP = 1e-33
"""Differences below this are lost, since the algorithms guard their divisions at 1e-30."""
_PROBES, _NEAR = 16, 0.1
"""So many of the answer's points are moved twice: in each variable by up to this share of its
range, and to anywhere in the box."""
_WHOLE_STEP = 0.5
"""With smaller steps than this, values that are all whole numbers are exact, and not rounded."""


def too_coarse(result: Result) -> str | None:
    """A warning, if an objective has few steps both across the answer and in the space around it.

    The answer alone cannot show that, since equally good minima differ by only a few steps too.
    """
    run, problem = next(iter(result)), result.problem
    if problem.reference or run.logs.item() is not None or not run.mask.any():
        return None
    if problem.encoding.axes.points == 1:  # Every variable is fixed.
        return None
    f = run.f[run.mask]
    step = np.maximum(np.spacing(np.abs(f).min(0)).astype(float), _LEAST_STEP)
    is_flat = np.ptp(f.astype(float), axis=0) < _FEWEST_STEPS * step
    if not is_flat.any() or views.calls_back(now := views.for_compilation(problem)):
        return None
    rows = np.flatnonzero(run.mask)[np.arange(_PROBES) % len(f)]
    probes = np.stack([_moved(run.x[rows], problem, share) for share in (_NEAR, 1)])
    values = np.asarray(
        evaluation.compiled_objectives(now, problem.encoding.to_device(probes)), float
    )
    near, far = np.nan_to_num(np.abs(values - run.f[rows]), nan=np.inf) / step
    near, far = np.quantile(near, 0.75, 0, method="lower"), far.max(0)
    # No change nearby is a true plateau, if the objective does change further away.
    has_few_steps = np.where(near > 0, near, far) < _FEWEST_STEPS
    is_exact = (values == values.round()).all((0, 1)) & (step < _WHOLE_STEP) & (far > 0)
    # In a steep landscape the probes change a lot, although the front itself is rounded flat.
    is_rounded_front = (step >= _WHOLE_STEP) & (problem.n_obj > 1)
    is_placeholder = (far == 0) & (f[0] == 0) & (problem.n_con > 0)  # Only constraints matter.
    coarse = is_flat & ((has_few_steps & ~is_exact & ~is_placeholder) | is_rounded_front)
    if not coarse.any():
        return None
    i = int(coarse.argmax())
    return (
        f"{f.dtype} cannot resolve the objective {problem.objectives[i]!r}: near {f[0, i]:.6g} its "
        f"steps are {step[i]:.2g}, so designs that differ can look alike. Unless it is "
        "constant, subtract its offset or rescale it inside the function, or turn on float64 "
        "with jax.config.update('jax_enable_x64', True) first."
    )


def _moved(x: np.ndarray, problem: Problem, share: float) -> np.ndarray:
    lower, upper, whole, _ = problem.encoding.axes
    axes = problem.encoding.encode(np.asarray(x, float))
    moves = np.random.default_rng(0).uniform(-share, share, axes.shape) * (upper - lower)
    moved = (axes + moves).clip(lower, upper)
    return problem.encoding.decode(np.where(whole, moved.round(), moved))
