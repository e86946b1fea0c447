"""Notices a JAX function whose values are too coarse, in JAX's precision, to guide a search."""

import jax
import numpy as np

from jaxmmo.answers.result import Result
from jaxmmo.problems import Problem

_FEWEST_STEPS = 1000
"""An objective needs this many representable values across the range that matters."""
_LEAST_STEP = 1e-33
"""Differences below this are lost, since the algorithms guard their divisions at 1e-30."""
_PROBES, _MOVE = 16, 0.1
"""So many of the answer's points are moved, in each variable by up to this share of its range."""
_COARSE_STEP = 0.5
"""From this step up, even a function that seems constant is taken to have been rounded flat."""

_evaluate = jax.jit(Problem.evaluate)


def too_coarse(result: Result) -> str | None:
    """A warning, if an objective has few steps both across the answer and in the space around it.

    The answer alone cannot show that, since equally good minima differ by only a few steps too.
    """
    run, problem = next(iter(result)), result.problem
    if problem.reference or run.logs.item() is not None or not run.mask.any():
        return None
    f = run.f[run.mask]
    step = np.maximum(np.spacing(np.abs(f).min(0)).astype(float), _LEAST_STEP)
    is_flat = np.ptp(f.astype(float), axis=0) < _FEWEST_STEPS * step
    if not is_flat.any() or (now := problem.anonymous()).calls_back:
        return None
    rows = np.flatnonzero(run.mask)[np.arange(_PROBES) % len(f)]
    moved = _evaluate(now, problem.to_device(_moved(run.x[rows], problem)))
    changes = np.abs(np.asarray(moved, float) - run.f[rows])
    change = np.quantile(np.where(np.isfinite(changes), changes, np.inf), 0.75, 0, method="lower")
    is_whole = all(problem.axes.whole)
    # No change at all may be a true plateau, unless the value is so large that it hides one.
    seems_constant = (change == 0) & (step < _COARSE_STEP)
    coarse = (
        is_flat & (change < _FEWEST_STEPS * step) & ~seems_constant & (not is_whole or step > 1)
    )
    coarse |= is_flat & (step >= _COARSE_STEP) & (problem.n_obj > 1) & (not is_whole)
    if not coarse.any():
        return None
    i = int(coarse.argmax())
    return (
        f"{f.dtype} cannot resolve the objective {problem.objectives[i]!r}: near {f[0, i]:.6g} its "
        f"steps are {step[i]:.2g}, so designs that differ can look alike. Subtract its offset or "
        "rescale it inside the function, or turn on float64 with "
        "jax.config.update('jax_enable_x64', True) first."
    )


def _moved(x: np.ndarray, problem: Problem) -> np.ndarray:
    lower, upper, whole, _ = problem.axes
    axes = problem.encode(np.asarray(x, float))
    moves = np.random.default_rng(0).uniform(-_MOVE, _MOVE, axes.shape) * (upper - lower)
    moved = (axes + moves).clip(lower, upper)
    return problem.decode(np.where(whole, moved.round(), moved))
