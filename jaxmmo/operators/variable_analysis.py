"""Which variables only set convergence, and can be set apart from the rest (Liu, Yen & Gong 2019).

Each variable is first moved alone. If no two of its samples trade off, it is a candidate. Then it
is moved before and after all the variables that are not candidates, and stays one if that never
turns a gain into a loss.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxmmo.kernels import random
from jaxmmo.kernels.order import indices
from jaxmmo.kernels.random import Key
from jaxmmo.operators.population import Context, Population

SAMPLES, TRIALS = 20, 6


class VariableAnalysis(NamedTuple):
    key: Key
    swept: Float[Array, "var*SAMPLES obj"]
    crossed: Float[Array, "var*TRIALS*4 obj"]
    """The objectives so far, and else NaN."""
    candidates: Bool[Array, " var"]
    converging: Bool[Array, " var"]

    @classmethod
    def new(cls, key: Key, context: Context) -> "VariableAnalysis":
        d, m = len(context.lower), context.n_obj
        tables = (jnp.full((d * rows, m), jnp.nan) for rows in (SAMPLES, 4 * TRIALS))
        return cls(key, next(tables), next(tables), jnp.zeros(d, bool), jnp.zeros(d, bool))

    def _rows(self, size: int, context: Context) -> tuple[Array, Array]:
        """Each child's row in the two tables. The second starts a generation of its own."""
        first, most = -(-len(self.swept) // size), len(self.swept) + len(self.crossed)
        generation = jnp.minimum(context.generation, most // size + 2)
        return generation * size + indices(size), (generation - first) * size + indices(size)

    def in_place_of(self, x: Array, context: Context) -> Array:
        (size, d), keys = x.shape, random.split(self.key, 4)
        sweep, cross = (rows[:, None] for rows in self._rows(size, context))

        def point(key: Key, number: Array) -> Array:
            return random.uniform_at(key, number * d + indices(d))

        level = (sweep % SAMPLES + random.uniform_at(keys[0], sweep)) / SAMPLES
        swept = jnp.where(sweep // SAMPLES == indices(d), level, point(keys[1], sweep // SAMPLES))
        own = cross // (4 * TRIALS) == indices(d)
        moved = jnp.where(own, cross % 2 == 1, ~self.candidates & (cross % 4 >= 2))
        crossed = jnp.where(moved, point(keys[2], cross // 4), point(keys[3], cross // 4))
        x = jnp.where((cross >= 0) & (cross < len(self.crossed)), context.point(crossed), x)
        return jnp.where(sweep < len(self.swept), context.point(swept), x)

    def after(self, children: Population, context: Context) -> "VariableAnalysis":
        sweep, cross = self._rows(children.size, context)
        known, d = context.if_asked(children.valid, False), len(self.candidates)

        def noted(table: Array, rows: Array) -> Array:
            rows = jnp.where(known & (rows >= 0), rows, len(table))
            return table.at[rows].set(children.f, mode="drop")

        swept, crossed = noted(self.swept, sweep), noted(self.crossed, cross)
        f = swept.reshape(d, SAMPLES, -1)
        better = (f[:, :, None] < f[:, None]).any(-1)
        candidates = ~(better & better.swapaxes(1, 2)).any((1, 2)) & better.any((1, 2))
        f = crossed.reshape(d, TRIALS, 2, 2, -1)
        gains = jnp.sign(f[:, :, :, 1] - f[:, :, :, 0])
        alone = ~(gains[:, :, 0] * gains[:, :, 1] < 0).any((1, 2))
        done = cross[-1] + 1 >= len(crossed)
        return VariableAnalysis(self.key, swept, crossed, candidates, candidates & alone & done)
