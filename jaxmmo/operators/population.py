"""`Population`: evaluated solutions, in arrays of a fixed shape."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import count, first_true, indices, members, put


class Population(NamedTuple):
    """Evaluated solutions, one in each row. It is a pytree, and its methods return new populations.

    JAX needs fixed shapes, so a set of changing size is a population in which some rows are empty.
    An empty row looks the same as a failed evaluation: its `violation` is infinite and its `f` is
    zero. So compare solutions by `Context.values`, which ranks those rows last, and not by `f`.

    Attributes:
        x: The variables (n, D), as points of the box that the algorithm searches. If the problem
            has `features`, those of each solution follow its variables (see `Context`).
        f: The objectives (n, M), all to be minimised. A maximised objective is negated here.
        violation: The sum of each solution's positive constraint values (n,). It is 0 for a
            feasible solution, and infinite where the evaluation failed or the row is empty.

    Examples:
        >>> x = jnp.array([[0.0], [1.0], [2.0]])
        >>> population = mmo.operators.Population(x, f=x**2, violation=jnp.array([0.0, 0.5, 0.0]))
        >>> population.feasible.tolist()
        [True, False, True]
        >>> population.take(jnp.array([2, 0])).f.tolist()
        [[4.0], [0.0]]
        >>> population.put(0, population.take(2)).x.tolist()
        [[2.0], [1.0], [2.0]]
        >>> population.only(population.feasible).valid.tolist()
        [True, False, True]
        >>> population.pack(population.feasible, size=4).valid.tolist()
        [True, True, False, False]
        >>> population.join(population).reshape(2, 3).x.shape
        (2, 3, 1)
    """

    x: Float[Array, "*pop var"]
    f: Float[Array, "*pop obj"]
    violation: Float[Array, "*pop"]

    @property
    def size(self) -> int:
        """The number of rows, including the empty ones."""
        return len(self.x)

    @property
    def valid(self) -> Bool[Array, "*pop"]:
        """The rows that are not empty and whose evaluation did not fail. Some may be infeasible."""
        return self.violation < jnp.inf

    @property
    def feasible(self) -> Bool[Array, "*pop"]:
        """The valid rows that meet every constraint."""
        return self.violation <= 0

    def take(self, rows: ArrayLike | slice) -> "Population":
        """Selects rows by their indices. To select by a mask, use `only` or `pack`.

        Args:
            rows: An array of indices, one index, or a slice. Indices must be from 0 to `size` - 1,
                and are not checked.

        Returns:
            Those rows, in that order. One index gives one solution, without a leading axis.
        """
        return take_rows(self, rows)

    def join(self, *more: "Population") -> "Population":
        """Concatenates populations.

        Args:
            *more: The populations to append.

        Returns:
            This population's rows, followed by theirs.
        """
        return Population(*(jnp.concatenate(parts) for parts in zip(self, *more, strict=True)))

    def put(self, row: ArrayLike, one: "Population") -> "Population":
        """Replaces one row.

        Args:
            row: The index of the row. It may be traced.
            one: One solution, as from `children.take(0)`.

        Returns:
            The population with that solution in that row.
        """
        return Population(*(put(old, row, new) for old, new in zip(self, one, strict=True)))

    def put_where(
        self, wins: Bool[Array, " k"], rows: Int[Array, " k"], one: "Population"
    ) -> "Population":
        """Replaces several rows by the same solution, as when a child replaces its neighbours.

        Only the replaced rows are written to, so the cost does not grow with the population.

        Args:
            wins: For each entry of `rows`, whether to replace that row.
            rows: The indices of the rows that may be replaced.
            one: One solution, as from `children.take(0)`.

        Returns:
            The population with that solution in each of `rows[wins]`.
        """

        # The loop visits the true entries of `wins`, and `i` is the one to write next.
        def has_next(carry: tuple[Array, Population]) -> Array:
            return carry[0] < len(rows)

        def put_next(carry: tuple[Array, Population]) -> tuple[Array, Population]:
            i, population = carry
            later_wins = wins & (indices(len(rows)) > i)
            return first_true(later_wins), population.put(rows[i], one)

        return jax.lax.while_loop(has_next, put_next, (first_true(wins), self))[1]

    def where(self, mask: Bool[Array, "*pop"], other: "Population") -> "Population":
        """Chooses row by row between this population and another, like `jnp.where`.

        Args:
            mask: True for the rows to take from this population.
            other: A population of the same shape, or one that broadcasts to it.

        Returns:
            This population's rows where `mask` is true, and the other's elsewhere.
        """
        return Population(
            jnp.where(mask[..., None], self.x, other.x),
            jnp.where(mask[..., None], self.f, other.f),
            jnp.where(mask, self.violation, other.violation),
        )

    def only(self, mask: Bool[Array, "*pop"]) -> "Population":
        """Empties the rows outside a mask, and leaves the others in their positions.

        Args:
            mask: True for the rows to keep.

        Returns:
            A population of the same shape. An emptied row keeps its `x`, but is not `valid`.
        """
        return self.where(mask, Population(self.x, jnp.zeros(()), jnp.full((), jnp.inf)))

    def pack(self, mask: Bool[Array, " pop"], size: int) -> "Population":
        """Moves the rows in a mask to the start of a population of a fixed size.

        Args:
            mask: True for the rows to keep. If there are more than `size`, the first are kept.
            size: The number of rows in the result.

        Returns:
            The kept rows in their original order, followed by empty rows.
        """
        return self.take(members(mask, size)).only(indices(size) < count(mask))

    def reshape(self, *shape: int) -> "Population":
        """Rearranges the rows along new leading axes, for example into subpopulations.

        Args:
            *shape: The new shape of `violation`. One entry may be -1, as in `jnp.reshape`.

        Returns:
            The same solutions. `x` and `f` keep their last axis.
        """
        n_leading = self.violation.ndim
        if -1 in shape:  # It is resolved here, since that is ambiguous for an `x` with no columns.
            shape = np.empty(self.violation.shape, bool).reshape(shape).shape
        return jax.tree.map(lambda array: array.reshape(*shape, *array.shape[n_leading:]), self)


def is_population(node: object) -> bool:
    """The `is_leaf` for walking over a pytree, such as an algorithm's memory, by populations."""
    return isinstance(node, Population)


def populations_in(tree: Any) -> list[Population]:
    """Every population in a pytree."""
    return list(filter(is_population, jax.tree.leaves(tree, is_population)))


def violation_score(violation: Float[Array, "*pop"]) -> Float[Array, "*pop"]:
    """Maps violations into (0, 1) on a logarithmic scale, and failed or empty rows to 2.

    The score is bounded, so it can be added to an offset that ranks infeasible solutions last.
    """
    return jnp.where(violation < jnp.inf, 0.5 + jnp.log2(jnp.clip(violation, 1e-37, 1e38)) / 256, 2)
