"""A problem near one point, as `polish` sees it: how the point can move, and the derivatives.

A *step* has an entry for each column of `x`, in units of that variable's range. On a log scale it
is the range of the logarithm. The entries of discrete and fixed variables have no effect.
"""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmmo.base.errors import InputError
from jaxmmo.operators.axes import Axes
from jaxmmo.problems import Problem, arguments, design_functions, evaluation

Point = Float[Array, " var"]
Step = Float[Array, " var"]


class Coordinates(NamedTuple):
    """How steps change the columns of `x`.

    Attributes:
        box: The bounds of the columns, in JAX's precision, and which of them are periodic.
        is_free: For each column, whether it is continuous and has a range.
        is_log: For each column, whether it is on a log scale.
        span: The range of each free column or of its logarithm, and 1 for the others.
    """

    box: Axes
    is_free: np.ndarray
    is_log: np.ndarray
    span: np.ndarray

    @classmethod
    def of(cls, problem: Problem) -> "Coordinates":
        """The coordinates of a problem whose bounds are not traced."""
        lower, upper = arguments.round_inwards(np.asarray(problem.lower), np.asarray(problem.upper))
        is_free = ~np.array(problem.integer) & (upper > lower)
        is_log = problem.space.is_log & is_free if problem.space else np.zeros_like(is_free)
        periodic = np.flatnonzero(problem.space.is_periodic).tolist() if problem.space else ()
        span = np.where(is_free, upper - lower, 1)
        span[is_log] = np.log(upper[is_log]) - np.log(lower[is_log])
        box = Axes(lower, upper, problem.integer, periodic=tuple(periodic))
        return cls(box, is_free, is_log, span)

    def between(self, start: Point, end: Point) -> Step:
        """The step from one point to another, without going round."""
        change = jnp.where(self.is_log, jnp.log(end) - jnp.log(start), end - start)
        return jnp.where(self.is_free, change / self.span, 0)

    def room(self, x: Point) -> tuple[Step, Step]:
        """The least and the greatest step that stay inside the bounds."""
        below, above = self.between(x, self.box.lower), self.between(x, self.box.upper)
        return self.box.walls(jnp.minimum(below, 0), jnp.maximum(above, 0))

    def moved(self, x: Point, step: Step) -> Point:
        """The point after a step. It stops exactly on a bound, or goes round if it is periodic."""
        change, (below, above) = step * self.span, self.room(x)
        moved = self.box.confined(jnp.where(self.is_log, x * jnp.exp(change), x + change))
        moved = jnp.where(step <= below * (1 - 1e-5), self.box.lower, moved)
        moved = jnp.where(step >= above * (1 - 1e-5), self.box.upper, moved)
        return jnp.where(self.is_free & (step != 0), moved, x)

    def rates(self, x: Point) -> Float[Array, " var"]:
        """The derivative of each column by its entry of a step."""
        return jnp.where(self.is_log, x, 1) * self.span * self.is_free

    def distance(self, a: Point, b: Point) -> Float[Array, ""]:
        """The distance between the `Encoding.position`s of points with equal discrete variables."""
        step = self.between(a, b)
        chord = jnp.sin(jnp.pi * step) / jnp.pi
        return jnp.linalg.norm(jnp.where(self.box.mask_of(self.box.periodic), chord, step))


def constraint_values(problem: Problem, x: Point) -> tuple[Float[Array, " con"], np.ndarray]:
    """The inequalities and then the signed equalities, and for each whether it is an equality."""
    outputs = evaluation.all_outputs(problem, x)
    g, h = (outputs.get(name, jnp.zeros(0)) for name in "gh")
    return jnp.concatenate([g, h]), np.arange(len(g) + len(h)) >= len(g)


def _jacobian(
    fn: Callable[[Point], Array], problem: Problem, x: Point, unrepaired: Point
) -> Float[Array, "out var"] | None:
    """The Jacobian of `fn` after the repair, or None if JAX cannot differentiate `fn`.

    `fn` is differentiated at `x`, and the repair at `unrepaired`. A repair that JAX cannot
    differentiate is left out.
    """

    def after_repair(point: Point) -> Array:
        repaired = design_functions.repaired(problem, point)
        return fn(x + (repaired - jax.lax.stop_gradient(repaired)))

    candidates = [(after_repair, unrepaired)] if problem.repair_fn else []
    for function, point in [*candidates, (fn, x)]:
        # A function that contains a `while_loop` can be differentiated only in forward mode.
        for differentiate in (jax.jacrev, jax.jacfwd):
            with contextlib.suppress(ValueError, NotImplementedError, TypeError):
                return jnp.nan_to_num(differentiate(function)(point), posinf=0, neginf=0)
    return None


def objective_jacobian(problem: Problem, x: Point, unrepaired: Point) -> Float[Array, "obj var"]:
    """The derivatives of the objectives by `x`. One that is not finite counts as 0."""
    jacobian = _jacobian(problem.evaluate, problem, x, unrepaired)
    if jacobian is None:
        raise InputError("polish needs gradients, and JAX cannot differentiate this problem's fn")
    return jacobian


def constraint_jacobian(problem: Problem, x: Point, unrepaired: Point) -> Float[Array, "con var"]:
    """The same for `constraint_values`. It is 0 if JAX cannot differentiate them."""
    jacobian = _jacobian(lambda p: constraint_values(problem, p)[0], problem, x, unrepaired)
    return jnp.zeros((problem.n_con, len(x))) if jacobian is None else jacobian
