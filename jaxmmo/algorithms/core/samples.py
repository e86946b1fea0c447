"""`Samples`: the statistics of repeated evaluations of some designs of a noisy problem."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmmo.operators.population import Population

_PRIOR_SAMPLES = 2
"""In `moderated_error`, the pooled variance counts as this many of a design's own samples."""


class Samples(NamedTuple):
    """Some designs, and sums over the evaluations that each has had since `of` was called.

    The sums are of differences from `designs.f`, so that an offset in f costs no precision.

    Attributes:
        designs: The designs, with the values that they had before these evaluations. Any empty
            rows come last.
        n: The number of evaluations that gave objectives.
        total, squares: The sums of the differences, and of their squares.
        votes: How many evaluations met the constraints, less how many broke them.
        violation: The greatest violation among them.
    """

    designs: Population
    n: Int[Array, " row"]
    total: Float[Array, "row obj"]
    squares: Float[Array, "row obj"]
    votes: Int[Array, " row"]
    violation: Float[Array, " row"]

    @classmethod
    def of(cls, designs: Population) -> "Samples":
        """The statistics before any evaluation."""
        none, zeros = jnp.zeros(designs.size, jnp.int32), jnp.zeros_like(designs.f)
        return cls(designs, none, zeros, zeros, none, jnp.zeros_like(designs.violation))

    def added(self, rows: Int[Array, " n"], results: Population) -> "Samples":
        """With each valid result added to its row. A row past the last one stands for none."""
        rows = jnp.where(results.valid, rows, self.designs.size)
        # A point that a precheck turned away is infeasible, and has zeros for its objectives.
        measured = jnp.where(results.feasible | (results.f != 0).any(-1), rows, self.designs.size)
        difference = results.f - self.designs.f[jnp.minimum(rows, self.designs.size - 1)]
        vote = jnp.where(results.feasible, 1, -1).astype(jnp.int32)
        return self._replace(
            n=self.n.at[measured].add(1, mode="drop"),
            total=self.total.at[measured].add(difference, mode="drop"),
            squares=self.squares.at[measured].add(difference**2, mode="drop"),
            votes=self.votes.at[rows].add(vote, mode="drop"),
            violation=self.violation.at[rows].max(results.violation, mode="drop"),
        )

    def mean(self, earlier: Int[Array, " row"] | int = 0) -> Population:
        """The designs with their mean values, if `designs.f` counts as `earlier` evaluations.

        A design that has had no evaluation keeps its values. One is feasible if at least half of
        its evaluations were, so that a noisy constraint is judged by its median.
        """
        f = self.designs.f + self.total / jnp.maximum(self.n + earlier, 1)[:, None]
        violation = jnp.where(self.votes < 0, self.violation, 0)
        has_results = (self.n > 0) | (self.votes < 0)
        return Population(self.designs.x, f, violation).where(has_results, self.designs)

    def _squared_deviations(self) -> Float[Array, "row obj"]:
        return jnp.maximum(self.squares - self.total**2 / jnp.maximum(self.n, 1)[:, None], 0)

    def standard_error(self) -> Float[Array, "row obj"]:
        """The standard error of each mean, from its own evaluations. It is NaN with under two."""
        count = self.n[:, None]
        variance = self._squared_deviations() / jnp.maximum(count - 1, 1)
        return jnp.where(count > 1, jnp.sqrt(variance / jnp.maximum(count, 1)), jnp.nan)

    def moderated_error(self) -> Float[Array, "row obj"]:
        """The standard error, with each variance drawn towards the one that all the designs pool.

        A variance from two or three evaluations is often far too small to base a decision on.
        """
        deviations, freedom = self._squared_deviations(), jnp.maximum(self.n - 1, 0)[:, None]
        pooled = deviations.sum(0) / jnp.maximum(freedom.sum(), 1)
        variance = (deviations + _PRIOR_SAMPLES * pooled) / (freedom + _PRIOR_SAMPLES)
        return jnp.sqrt(variance / jnp.maximum(self.n, 1)[:, None])
