"""Evaluated solutions, and the view of them that makes constraints and units disappear."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmmo.base.module import Module, static
from jaxmmo.kernels.distances import extent, rescaled, safe_divisor
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import count, first_true, indices, members, put


class Population(NamedTuple):
    """Solutions with objectives to minimise.

    `violation` is the sum of the positive constraint values. It is infinite, with `f` zero, where
    the evaluation failed or the row is empty.
    """

    x: Float[Array, "*pop var"]
    f: Float[Array, "*pop obj"]
    violation: Float[Array, "*pop"]

    @property
    def size(self) -> int:
        return len(self.x)

    @property
    def valid(self) -> Bool[Array, "*pop"]:
        return self.violation < jnp.inf

    @property
    def feasible(self) -> Bool[Array, "*pop"]:
        return self.violation <= 0

    def take(self, rows: Any) -> "Population":
        return take_rows(self, rows)

    def join(self, *more: "Population") -> "Population":
        return Population(*(jnp.concatenate(parts) for parts in zip(self, *more, strict=True)))

    def put(self, row: Any, one: "Population") -> "Population":
        return Population(*(put(a, row, b) for a, b in zip(self, one, strict=True)))

    def put_where(self, wins: Array, rows: Array, one: "Population") -> "Population":
        """With `one` in each of the `rows` that `wins` marks. It touches no other row."""

        def place(carry: tuple[Array, Population]) -> tuple[Array, Population]:
            i, population = carry
            later = wins & (indices(len(rows)) > i)
            return first_true(later), population.put(rows[i], one)

        return jax.lax.while_loop(lambda c: c[0] < len(rows), place, (first_true(wins), self))[1]

    def where(self, mask: Array, other: "Population") -> "Population":
        """These rows where `mask` holds, and the other's elsewhere."""
        return Population(
            jnp.where(mask[..., None], self.x, other.x),
            jnp.where(mask[..., None], self.f, other.f),
            jnp.where(mask, self.violation, other.violation),
        )

    def only(self, mask: Array) -> "Population":
        """The same rows, with those outside `mask` emptied."""
        return self.where(mask, Population(self.x, jnp.zeros(()), jnp.full((), jnp.inf)))

    def pack(self, mask: Array, size: int) -> "Population":
        """The rows in `mask` moved to the top of `size` rows, the rest empty."""
        return self.take(members(mask, size)).only(indices(size) < count(mask))

    def reshape(self, *shape: int) -> "Population":
        depth = self.violation.ndim
        return jax.tree.map(lambda a: a.reshape(*shape, *a.shape[depth:]), self)


def violation_score(violation: Array) -> Array:
    """Maps violations of any size into (0, 1) in order, and failures to 2."""
    return jnp.where(violation < jnp.inf, 0.5 + jnp.log2(jnp.clip(violation, 1e-37, 1e38)) / 256, 2)


class Context(Module):
    """What an algorithm may know of the problem and the run."""

    lower: Float[Array, " var"]
    upper: Float[Array, " var"]
    progress: Float[Array, ""]
    """The share of the budget spent so far."""
    remaining: Array
    """The evaluations left in the budget."""
    generation: Array
    turn: Array
    """Which batch of the generation this is, for algorithms that make one child at a time."""
    n_obj: int = static()
    normalize: bool = static()
    asked: Array | None = None
    """In `select`, the children that are those just proposed; None if all are. The others are
    empty, or come from elsewhere: a known point, or an earlier one whose answer was slow."""
    spent: Any = None
    """The evaluations so far."""
    whole: tuple[bool, ...] = static(default=())
    """Which axes take only whole numbers."""
    one_hot: tuple[tuple[int, int], ...] = static(default=())
    """The start and end of each choice's axes, of which exactly one is 1."""

    @property
    def least_steps(self) -> Float[Array, " var"]:
        """The share of its range by which each variable must move to change at all."""
        return jnp.where(np.array(self.whole), 1 / safe_divisor(self.upper - self.lower), 0)

    @property
    def switches(self) -> Bool[Array, " var"]:
        """The axes that are either off or on, such as a choice's, and have nothing between."""
        return self.least_steps == 1

    def point(self, unit: Float[Array, "*pop var"]) -> Float[Array, "*pop var"]:
        """The point at this place in the unit box."""
        return self.lower + unit * (self.upper - self.lower)

    def if_asked(self, value: Array, otherwise: Any) -> Array:
        """`value` in the rows of the children that were just proposed."""
        if self.asked is None:
            return value
        return jnp.where(self.asked.reshape(-1, *[1] * (value.ndim - 1)), value, otherwise)

    def position(self, x: Float[Array, "*pop var"]) -> Float[Array, "*pop var"]:
        """Where to measure decision distances: the unit box, unless raw units were asked for."""
        return rescaled(x, self.lower, self.upper - self.lower) if self.normalize else x

    def values(self, population: Population) -> Float[Array, "pop obj"]:
        """Objectives on which plain dominance is feasibility-first comparison.

        Infeasible rows lie beyond every feasible one on the diagonal, in order of violation, and
        failed rows beyond those. Values are scaled to the feasible range unless units are raw.
        """
        low, span = extent(population.f, population.feasible)
        beyond = 2 + violation_score(population.violation)[:, None]
        if self.normalize:
            f = rescaled(population.f, low, span)
            return jnp.where(population.feasible[:, None], f, beyond)
        step = safe_divisor(jnp.maximum(span, jnp.abs(low)))
        return jnp.where(population.feasible[:, None], population.f, low + step * beyond)

    def slack(self, values: Array, front: Array, epsilon: Any) -> Array:
        """How much worse ε lets each value be: ε·|f| in raw units, else ε of the front's extent."""
        return epsilon * (
            safe_divisor(extent(values, front)[1]) if self.normalize else jnp.abs(values)
        )
