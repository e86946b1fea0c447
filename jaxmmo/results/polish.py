"""`polish`: the only part of jaxmmo that takes a gradient."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmmo.base import checks
from jaxmmo.kernels import lapack
from jaxmmo.problems import Problem, evaluation, views
from jaxmmo.results.result import Result, join


def _common_descent(jacobian: jax.Array) -> jax.Array:
    """The shortest mix of the gradients (Désidéri 2012). Against it, every objective falls."""

    def shorten(_: Any, mix: jax.Array) -> jax.Array:  # One Frank-Wolfe step.
        towards = jacobian[jnp.argmin((jacobian * mix).sum(-1))] - mix
        return mix + towards * jnp.clip(-(mix * towards).sum() / ((towards**2).sum() + 1e-30), 0, 1)

    return jax.lax.fori_loop(0, 10 * len(jacobian), shorten, jacobian.mean(0))


def _descend(
    problem: Problem, optimizer: Any, steps: int, scale: Any, *start: Any
) -> tuple[Any, ...]:
    """One solution. A step that worsens anything, or leaves the ball of `reach`, is refused."""
    origin, _, _, reach = start
    span, sign = problem.upper - problem.lower, np.where(problem.maximize, -1, 1)
    if problem.space:  # On a log scale, what the whole range would be at this point's rate.
        decades = jnp.log(problem.upper) - jnp.log(problem.lower)
        span = jnp.where(problem.space.logged, origin * decades, span)

    def step(_: Any, carry: tuple[Any, ...]) -> tuple[Any, ...]:
        x, f, violation, share, refused, memory = carry
        jacobian = jnp.nan_to_num(jax.jacobian(problem.evaluate)(x), posinf=0, neginf=0)
        jacobian *= span * (sign / scale)[:, None] * ~np.array(problem.integer)
        at_wall = ((x <= problem.lower) & (jacobian.sum(0) > 0)) | (
            (x >= problem.upper) & (jacobian.sum(0) < 0)
        )
        direction = _common_descent(jnp.where(at_wall, 0, jacobian))
        update, memory = optimizer.update(direction, memory, jnp.zeros_like(x))
        # An optimiser such as Adam turns the direction, and then trades one objective for another.
        plain = -direction * jnp.linalg.norm(update) / (jnp.linalg.norm(direction) + 1e-30)
        update = jnp.where(refused, plain, update)
        trial = jnp.clip(x + share * update * span, problem.lower, problem.upper)
        trial = jnp.where(np.array(problem.integer), x, trial)
        new, g = problem.outcome(trial)
        broken = jnp.zeros(()) if g is None else jnp.maximum(g, 0).sum()
        moved = jnp.linalg.norm((trial - origin) / jnp.where(span > 0, span, 1))
        better = (
            (sign * new <= sign * f).all()
            & jnp.isfinite(new).all()
            & (broken <= violation)
            & (moved <= reach)
        )
        kept = jax.tree.map(
            lambda a, b: jnp.where(better, a, b), (trial, new, broken), (x, f, violation)
        )
        return *kept, share * jnp.where(better, 1.2, jnp.where(refused, 0.5, 1)), ~better, memory

    return jax.lax.fori_loop(
        0, steps, step, (*start[:3], jnp.ones(()), jnp.array(False), optimizer.init(origin))
    )[:3]


def _reach(run: Result, problem: Problem) -> np.ndarray:
    """For each solution, just under half the way to the nearest solution of another mode."""
    from scipy.spatial import KDTree

    unit, reach = problem.encoding.unit(run.x[run.mask]), np.full(run.mask.sum(), np.inf)
    for mode in run.modes():
        if len(others := np.delete(unit, mode.rows, 0)):
            reach[mode.rows] = 0.45 * KDTree(others).query(unit[mode.rows])[0]
    return reach


def polish(
    result: Result, problem: Problem | None = None, *, optimizer: Any = None, steps: int = 100
) -> Result:
    """Refines each solution by gradient descent. None gets worse, or leaves its own subset.

    Args:
        problem: Needed only for a loaded result of your own problem. It must be a JAX function.
        optimizer: An optax optimiser, which works in the unit box. The default is `sgd(0.01)`.
        steps: Each takes one Jacobian and one evaluation, which is added to `evaluations`.
    """
    import optax

    if not isinstance(result, Result):
        raise checks.InputError(f"polish takes a Result first; got {result!r}")
    own = problem or result.problem
    if own.is_black_box:
        raise checks.InputError(
            "polish needs gradients: pass a problem whose function is written in JAX"
        )
    if (own.n_var, own.n_obj) != (result.x.shape[-1], result.f.shape[-1]):
        raise checks.InputError(f"{own!r} is not the problem of this result, {result.problem!r}")
    chosen, steps = optimizer or optax.sgd(0.01), checks.whole("steps", steps)
    now = views.for_compilation(own)
    every = jax.vmap(lambda *a: _descend(now, chosen, steps, *a), (None, 0, 0, 0, 0))
    descend = jax.jit(lapack.single_threaded(every) if lapack.may_hang() else every)
    polished = []
    for run in result:
        rows = np.where(run.mask, np.cumsum(run.mask) - 1, 0)  # Other rows repeat the first.
        span = np.ptp(run.f, axis=0)
        start = (
            a[rows]
            for a in (
                own.encoding.to_device(run.x[run.mask]),
                run.f[run.mask],
                run.violation[run.mask],
                _reach(run, own),
            )
        )
        x, f, violation = jax.device_get(descend(np.where(span > 0, span, 1), *start))
        x = own.encoding.from_device(x)
        spent, settings = (
            run.evaluations + steps * run.mask.sum(),
            run.settings | {"polish_steps": steps},
        )
        polished.append(
            dataclasses.replace(
                run,
                x=x,
                f=f,
                violation=violation,
                evaluations=spent,
                settings=settings,
                problem=own,
                extras=evaluation.extras(now, x),
            )
        )
    return join(polished) if result.seeds.ndim else polished[0]
