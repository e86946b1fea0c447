"""When evaluations are few, a Gaussian process picks the vanguard's children from many."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmmo.algorithms.atlas.vanguard import Vanguard
from jaxmmo.algorithms.core.state import Points
from jaxmmo.kernels import coverage, random
from jaxmmo.kernels.distances import distances, masked_mean, min_and_range, safe_divisor
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import argmax
from jaxmmo.kernels.random import Key
from jaxmmo.operators import penalties, rounding
from jaxmmo.operators.context import Context
from jaxmmo.operators.population import Population

RECENT, LEADERS = 80, 48
"""The model knows the latest points and the vanguard's best. Its time grows with their cube."""
CANDIDATES = 32
"""For each child. More trust the model further."""
LENGTH, NUGGET = 0.7, 1e-4
"""The kernel's length over the box's diagonal, and the noise that lets it pass over a jump."""
OPTIMISM = 0.2
"""In deviations. More tries unknown ground, and converges later."""
FIRST_SHARE, PATIENCE = 0.9, 1000
"""The vanguard's least share, and the evaluations in which that halves. A front comes first."""


def _squashed(f: Array) -> Array:
    """So that a few very poor values do not shape the model."""
    return jnp.arcsinh(2 * f)


def _times(a: Array, b: Array) -> Array:
    return jnp.matmul(a, b, precision="highest")


def _predicted(
    x: Points, y: Float[Array, "n out"], known: Array, at: Points
) -> tuple[Array, Array]:
    """The mean and deviation at each point, under a Matérn 3/2 kernel."""
    length = LENGTH * x.shape[1] ** 0.5

    def kernel(points: Points) -> Array:
        r = distances(points, x) / length
        return jnp.where(known, (1 + r) * jnp.exp(-r), 0)

    gram = jnp.where(known[:, None], kernel(x), 0) + jnp.diag(jnp.where(known, NUGGET, 1))
    root = jax.scipy.linalg.solve_triangular(jnp.linalg.cholesky(gram), jnp.eye(len(x)), lower=True)
    mean = masked_mean(y.T, known)
    white = _times(root, jnp.where(known[:, None], y - mean, 0))
    seen = _times(kernel(at), root.T)
    variance = (white**2).sum(0) / known.sum() * jnp.maximum(1 - (seen**2).sum(-1), 0)[:, None]
    return jnp.nan_to_num(mean + _times(seen, white)), jnp.nan_to_num(jnp.sqrt(variance))


class Screen(NamedTuple):
    recent: Population

    @classmethod
    def new(cls, first: Population) -> "Screen":
        return cls(first.pack(first.valid, RECENT))

    def after(self, children: Population) -> "Screen":
        both = children.join(self.recent)
        return Screen(both.pack(both.valid, RECENT))

    def share(self, context: Context) -> Array:
        return FIRST_SHARE / (1 + (context.spent / PATIENCE) ** 2)

    def breed(
        self, key: Key, vanguard: Vanguard, size: int, context: Context
    ) -> tuple[Points, Int[Array, " size"]]:
        """Of many children, those that promise the greatest lead, each over those taken before.

        The most promising come last, where the vanguard's slots are.
        """
        key_breed, key_rounding = random.split(key)
        unit, move = vanguard.breed(key_breed, CANDIDATES * size, context)
        unit = context.unit(
            rounding.round_and_clip(key_rounding, context.point(unit), context.axes)
        )
        at = context.axes.embedded(unit, period=1)

        seen = self.recent.join(vanguard.population.take(slice(LEADERS)))
        x = context.axes.embedded(context.unit(seen.x), period=1)
        typical = safe_divisor(masked_mean(seen.violation, seen.valid & ~seen.feasible))
        broken = jnp.where(seen.feasible, -0.5, 0.5 + jnp.arcsinh(seen.violation / typical))
        # The model sees a penalty as the worst ordinary value, and as a broken constraint.
        worst = sum(min_and_range(seen.f, seen.feasible))
        f = jnp.where(penalties.is_marked(seen)[:, None], worst, seen.f)
        y = jnp.column_stack([_squashed(vanguard.scaled(f).T), broken])
        mean, deviation = _predicted(x, y, seen.valid, at)
        hope = mean - OPTIMISM * deviation

        leaders = vanguard.population
        front = _squashed(vanguard.scaled(leaders.f))
        lead = jnp.minimum(coverage.additive_epsilon(hope[:, :-1].T, front, leaders.feasible), 1)
        leading = context.axes.embedded(context.unit(leaders.x), period=1)
        tried = distances(at, jnp.concatenate([x, leading])).min(-1) < 1e-5
        penalty = jnp.where(hope[:, -1] > 0, 10 + 10 * hope[:, -1], 0) + 100 * tried

        def take(lead: Array, _: None) -> tuple[Array, Array]:
            best = argmax(lead - penalty)
            lead = jnp.minimum(lead, (take_rows(hope, best) - hope)[:, :-1].max(-1))
            same = (unit == take_rows(unit, best)).all(-1)
            return jnp.where(same, -1e3, lead), best

        return take_rows((unit, move), jax.lax.scan(take, lead, length=size, reverse=True)[1])
