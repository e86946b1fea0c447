"""`polish`: refines the solutions of a result by gradient descent."""

import dataclasses
import functools
import warnings
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np

from jaxmmo.base import checks
from jaxmmo.kernels import lapack
from jaxmmo.problems import Problem, design_functions, evaluation, views
from jaxmmo.results import descent
from jaxmmo.results.descent import Obstacle, Solution
from jaxmmo.results.linearization import Coordinates
from jaxmmo.results.result import Result, join

if TYPE_CHECKING:
    import optax

_MAX_MOVE = 0.45
"""A solution may move by this fraction of its distance to the nearest solution of another mode.
It is under a half, so that solutions of different modes cannot meet."""
_REASONS = {
    Obstacle.NO_GRADIENT: "the gradients of the objectives are zero or not finite",
    Obstacle.STATIONARY: (
        "no step that was tried improved one objective without worsening another, so they may be "
        "locally Pareto optimal already"
    ),
    Obstacle.CONSTRAINTS: (
        "the steps that improved the objectives violated a constraint, which may have no useful "
        "gradient or too tight a tolerance"
    ),
    Obstacle.REPAIR: "the repair changed a discrete variable",
    Obstacle.OTHER_MODE: "the steps that improved the objectives went too near another mode",
}


def _checked_problem(result: Result, problem: Problem | None) -> Problem:
    if not isinstance(result, Result):
        raise checks.InputError(f"polish takes a Result first; got {result!r}")
    problem = problem or result.problem
    if problem.noisy or result.problem.noisy:
        raise checks.InputError(
            f"polish cannot refine a noisy problem, such as {problem.name!r}: its steps would "
            "follow the noise, and the standard errors would no longer hold. Give minimize more "
            "evaluations. Or state the problem without noisy=True, as a mean over fixed keys, then "
            "run it from initial=result.x and polish that result."
        )
    if problem.is_black_box:
        raise checks.InputError(
            "polish needs gradients: pass a problem whose function is written in JAX"
        )
    if (problem.n_var, problem.n_obj) != (result.x.shape[-1], result.f.shape[-1]):
        raise checks.InputError(
            f"{problem!r} is not the problem of this result, {result.problem!r}"
        )
    return problem


def _max_distances(run: Result) -> np.ndarray:
    """How far each solution's position may move. With only one mode, there is no limit."""
    from scipy.spatial import KDTree

    positions = run._positions()
    max_distances = np.full(run.mask.sum(), np.inf)
    for mode in run.modes():
        if len(others := np.delete(positions, mode.rows, 0)):
            to_other_mode, _ = KDTree(others).query(positions[mode.rows])
            max_distances[mode.rows] = _MAX_MOVE * to_other_mode
    return max_distances


def _without_repeats(x: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The mask, less each row whose design is that of an earlier row in it."""
    rows = np.flatnonzero(mask)
    _, first = np.unique(x[rows], axis=0, return_index=True)
    return np.isin(np.arange(len(mask)), rows[first])


def _why_none_moved(obstacles: list[int]) -> str:
    counts = np.bincount(obstacles)
    return "; ".join(
        f"for {counts[obstacle]} of {len(obstacles)}, {_REASONS[Obstacle(obstacle)]}"
        for obstacle in sorted(set(obstacles), key=lambda obstacle: -counts[obstacle])
    )


def polish(
    result: Result,
    problem: Problem | None = None,
    *,
    optimizer: "optax.GradientTransformation | None" = None,
    steps: int = 100,
) -> Result:
    """Refines each solution by multiple-gradient descent (Désidéri 2012).

    Each step follows a direction in which every objective improves. A solution moves along the
    equalities, and along any inequalities and bounds that it meets. No solution gets worse in any
    objective or in its constraint violation. A solution moves less than half of the way to the
    nearest solution of another mode, so that it stays in its own subset.

    Periodic variables go round, and discrete ones do not change. The problem's `repair` is applied
    to every point that is tried. If no solution can be moved, a warning says why.

    Args:
        result: The result to refine, of one run or of several.
        problem: The problem, whose function must be written in JAX. It is needed only for a loaded
            result of your own problem, because a file does not hold the function.
        optimizer: An optax optimiser, which works in the unit box. The default is `sgd(0.01)`.
        steps: The number of steps for each solution. A step takes one Jacobian and one evaluation,
            and adds one to `evaluations`. Up to four Gauss-Newton steps then return it to the
            constraints, and those are not counted.

    Returns:
        A new result with the refined solutions. Of rows that end at the very same design, only the
        first stays in the `mask`.

    Raises:
        InputError: If the problem is noisy or a black box, if JAX cannot differentiate it, or if
            its sizes are not those of the result.

    Examples:
        >>> result = mmo.minimize("MMF1", mmo.NSGA2(pop_size=20), evaluations=400)
        >>> polished = mmo.polish(result, steps=10)
        >>> bool((polished.f <= result.f)[result.mask].all())
        True
        >>> bool((polished.f < result.f)[result.mask].any())
        True
    """
    import optax

    problem = _checked_problem(result, problem)
    optimizer = optimizer or optax.sgd(descent.LEARNING_RATE)
    steps = checks.whole_number("steps", steps)
    traced_problem, coordinates = views.for_compilation(problem), Coordinates.of(problem)
    if not coordinates.is_free.any():
        warnings.warn("polish moved no solution: there is no continuous variable", stacklevel=2)
        return dataclasses.replace(result, problem=problem)
    one = functools.partial(descent.descend, traced_problem, coordinates, optimizer, steps)
    batched = jax.vmap(one, (None, 0, 0))
    descend = jax.jit(lapack.single_threaded(batched) if lapack.may_hang() else batched)

    polished, obstacles, has_moved = [], [], False
    for run in result:
        features = design_functions.of_answer(problem, run.x)
        run = dataclasses.replace(run, problem=problem, features=features)
        # Each row's position in the answer. A row outside the mask repeats the first solution.
        rows = np.where(run.mask, np.cumsum(run.mask) - 1, 0)
        arrays = problem.encoding.to_device(run.x), run.f, run.violation
        start = Solution(*(jnp.asarray(array[run.mask][rows], float) for array in arrays))
        ranges = np.ptp(run.f, axis=0)
        (x, f, violation), obstacle = jax.device_get(
            descend(np.where(ranges > 0, ranges, 1), start, _max_distances(run)[rows])
        )
        has_moved |= bool((x != start.x).any())
        obstacles += obstacle[run.mask].tolist()
        x = problem.encoding.from_device(x)
        polished.append(
            dataclasses.replace(
                run,
                x=x,
                f=f,
                mask=_without_repeats(x, run.mask),
                violation=violation,
                evaluations=run.evaluations + steps * run.mask.sum(),
                settings=run.settings | {"polish_steps": steps},
                extras=evaluation.extras(traced_problem, x),
                features=design_functions.of_answer(problem, x),
            )
        )
    if not has_moved:
        warnings.warn(f"polish moved no solution: {_why_none_moved(obstacles)}", stacklevel=2)
    return join(polished) if result.seeds.ndim else polished[0]
