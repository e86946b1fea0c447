"""A list of points that an emitter needs evaluated, over as many generations as that takes.

With a queue, the size of an emitter's step does not depend on how many slots it is offered. The
queue holds only numbers: the emitter makes the point of each item when it is issued.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Int

from jaxmmo.emitters.emitter import Feedback
from jaxmmo.kernels.order import count
from jaxmmo.operators.context import Context
from jaxmmo.operators.population import Population


class WorkQueue(NamedTuple):
    """Numbered items to evaluate.

    Attributes:
        position: The first item that has not been evaluated.
        end: The item after the last.
        items: The item in each slot of this generation, or -1.
    """

    position: Int[Array, ""]
    end: Int[Array, ""]
    items: Int[Array, " slot"]

    @classmethod
    def empty(cls, batch_size: int) -> "WorkQueue":
        return cls(jnp.int32(0), jnp.int32(0), jnp.full(batch_size, -1, jnp.int32))

    @property
    def is_done(self) -> Bool[Array, ""]:
        return self.position >= self.end

    @property
    def taken(self) -> Bool[Array, " slot"]:
        """The slots that have an item."""
        return self.items >= 0

    def refilled(self, end: ArrayLike) -> "WorkQueue":
        """A queue of the items from 0 to `end` - 1."""
        return self._replace(position=jnp.int32(0), end=jnp.asarray(end, jnp.int32))

    def issue(self, offered: Bool[Array, " slot"]) -> "WorkQueue":
        """Puts the next items into the offered slots."""
        items = self.position + jnp.cumsum(offered, dtype=jnp.int32) - 1
        return self._replace(items=jnp.where(offered & (items < self.end), items, -1))

    def advance(self, own: Bool[Array, " slot"]) -> "WorkQueue":
        """Moves past the issued items, if any has come back. One that has not stays unknown."""
        return self._replace(position=self.position + jnp.where(own.any(), count(self.taken), 0))


def blank_results(size: int, context: Context, keeps_x: bool = True) -> Population:
    """Empty rows for the results of a queue. Without `keeps_x`, their `x` has no columns."""
    x = jnp.zeros((size, len(context.lower) if keeps_x else 0))
    return Population(x, jnp.zeros((size, context.n_obj)), jnp.full(size, jnp.inf))


def recorded(results: Population, rows: Int[Array, " slot"], feedback: Feedback) -> Population:
    """Writes each of the emitter's own children into its row of the results."""
    rows, children = jnp.where(feedback.own, rows, results.size), feedback.children
    children = children._replace(x=children.x[:, : results.x.shape[1]])
    pairs = zip(results, children, strict=True)
    return Population(*(old.at[rows].set(new, mode="drop") for old, new in pairs))
