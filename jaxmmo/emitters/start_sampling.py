"""How a restart of `RestartES` looks for its starting point, and how long its first step is."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.archives.minima import MinimaState
from jaxmmo.kernels import random
from jaxmmo.kernels.distances import squared_distances
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import argmax, count, first_true, indices, masked_min
from jaxmmo.kernels.random import Key
from jaxmmo.operators.context import Context
from jaxmmo.operators.parts import Part, number, size

SPARSE, DENSE, LOCAL, CROSSED = KINDS = range(4)
"""The kinds of sample, in the order of `StartSampling`'s description."""


class Sample(NamedTuple):
    """Where one search samples. A local or a crossed sample is normal, and the others are uniform.

    Attributes:
        kind: One of `KINDS`.
        centre, deviation: The normal distribution, in the unit box.
    """

    kind: Int[Array, ""]
    centre: Float[Array, " axis"]
    deviation: Float[Array, ""]


class Record(NamedTuple):
    """For each kind of sample, its searches' recent iterations and new global minima."""

    iterations: Float[Array, " kind"]
    finds: Float[Array, " kind"]

    @classmethod
    def blank(cls) -> "Record":
        return cls(jnp.zeros(len(KINDS)), jnp.zeros(len(KINDS)))

    def updated(
        self,
        kind: Int[Array, " search"],
        has_iterated: Bool[Array, " search"],
        has_found: Bool[Array, " search"],
        retention: Array,
    ) -> "Record":
        """Adds one generation, and multiplies the earlier ones by `retention`."""
        uses = kind == indices(len(KINDS))[:, None]
        return Record(
            retention * self.iterations + (uses & has_iterated).sum(-1),
            retention * self.finds + (uses & has_found).sum(-1),
        )


class StartSampling(Part):
    """Draws one of four kinds of sample, more often if it has lately led to new global minima.

    A search starts from the best point of its sample.

    - A sparse sample of the box, with a long first step, finds wide basins that are rugged.
    - A dense sample of the box, with a short first step, finds the lowest of many narrow basins.
    - A local sample around a random point finds a narrow basin whose surroundings have high values.
      In a sample of the whole box, its points would never be the best.
    - A crossed sample takes each variable from a random global minimum. It finds minima that repeat
      a pattern, however small their basins are.

    Args:
        sparse_odds, dense_odds, local_odds, crossed_odds: The shares of the evaluations that the
            kinds get while they are equally successful.
        dense_iterations, local_iterations: The size of those samples. The others take one.
        sparse_step, dense_step, crossed_step: The length of the first step, as a share of the
            distance to the nearest known minimum.
        min_local_deviation, max_local_deviation: The limits of a local sample's standard deviation,
            which is log-uniform, as a share of the box.
        local_step: The standard deviation of the first step after it, as a share of that.
        local_candidates: A local sample draws this many random centres, and takes the one farthest
            from the known global minima. A sample near one of them would lead to it again.
        crossed_deviation: The standard deviation of a crossed sample.
        crossed_candidates: Its centre is the first of this many draws that is no known minimum.
            Once most of a pattern is known, a single draw would nearly always repeat one.
        prior_finds, prior_iterations: What each kind is credited with before it is tried.
        descent_iterations: About how long a descent takes, for comparing the kinds' costs.

    Examples:
        >>> mmo.emitters.RestartES(sampling=mmo.emitters.StartSampling(crossed_odds=0))
        RestartES(sampling=StartSampling(crossed_odds=0.0))
    """

    sparse_odds: float = number(1, least=1e-6)
    dense_odds: float = number(0.5)
    local_odds: float = number(8)
    crossed_odds: float = number(1)
    dense_iterations: float = number(16, least=1)
    local_iterations: float = number(12, least=1)
    sparse_step: float = number(0.25)
    dense_step: float = number(0.04)
    crossed_step: float = number(0.03)
    min_local_deviation: float = number(0.06, least=1e-30)
    max_local_deviation: float = number(0.13, least=1e-30)
    local_step: float = number(0.2)
    local_candidates: int = size(3)
    crossed_deviation: float = number(1e-4)
    crossed_candidates: int = size(8)
    prior_finds: float = number(0.3, least=1e-6)
    prior_iterations: float = number(30, least=1e-6)
    descent_iterations: float = number(10)

    def draw(self, key: Key, record: Record, minima: MinimaState, context: Context) -> Sample:
        """The sample of one new search."""
        key_kind, key_donors, key_centre, key_deviation = random.split(key, 4)
        is_global = minima.is_global(minima.found)
        crossed_odds = jnp.where(count(is_global) > 1, self.crossed_odds, 0)
        odds = jnp.stack([self.sparse_odds, self.dense_odds, self.local_odds, crossed_odds])
        rate = (record.finds + self.prior_finds) / (record.iterations + self.prior_iterations)
        cost = self.iterations(indices(len(KINDS))) + self.descent_iterations
        kind = random.categorical(key_kind, odds * rate / cost, 1)[0]

        crossed = self._crossed_centre(key_donors, minima, context)
        limits = self.min_local_deviation, self.max_local_deviation
        local_deviation = random.log_uniform(random.uniform(key_deviation), *limits)
        return Sample(
            kind,
            jnp.where(kind == CROSSED, crossed, self._local_centre(key_centre, minima, context)),
            jnp.where(kind == CROSSED, self.crossed_deviation, local_deviation),
        )

    def _local_centre(self, key: Key, minima: MinimaState, context: Context) -> Array:
        centres = random.uniform(key, (self.local_candidates, len(context.axes.lower)))
        squares = squared_distances(centres, context.unit(minima.found.x))
        return take_rows(centres, argmax(masked_min(squares, minima.is_global(minima.found))))

    def _crossed_centre(self, key: Key, minima: MinimaState, context: Context) -> Array:
        n_axes, weights = len(context.axes.lower), minima.is_global(minima.found) + 1e-9
        donors = random.categorical(key, weights, self.crossed_candidates * n_axes)
        x = minima.found.x[donors.reshape(-1, n_axes), indices(n_axes)]
        offsets = context.unit(x) - context.unit(minima.nearest(x, context).x)
        is_new = (offsets**2).sum(-1) >= minima.resolution**2
        return context.unit(take_rows(x, first_true(is_new.at[-1].set(True))))

    def iterations(self, kind: Array) -> Array:
        """The number of iterations that a sample of this kind takes."""
        return take_rows(jnp.stack([1.0, self.dense_iterations, self.local_iterations, 1.0]), kind)

    def points(
        self, key: Key, sample: Sample, z: Float[Array, "member axis"]
    ) -> Float[Array, "member axis"]:
        """One iteration of the sample, in the unit box. `z` holds standard normal draws."""
        is_normal = (sample.kind == LOCAL) | (sample.kind == CROSSED)
        uniform = random.materialized_uniform(key, z.shape)
        return jnp.where(is_normal, sample.centre + sample.deviation * z, uniform)

    def first_deviation(self, sample: Sample, distance: Array) -> Array:
        """The descent's first step size, at this distance from the nearest known minimum."""
        steps = jnp.stack([self.sparse_step, self.dense_step, 0.0, self.crossed_step])
        by_distance = take_rows(steps, sample.kind) * distance / len(sample.centre) ** 0.5
        return jnp.where(sample.kind == LOCAL, self.local_step * sample.deviation, by_distance)
