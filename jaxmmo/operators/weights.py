"""Weight vectors: lattices, and the control of their distribution."""

import functools
import itertools
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmmo.base import checks
from jaxmmo.base.module import Module
from jaxmmo.kernels.distances import to_unit_range
from jaxmmo.kernels.order import argmin
from jaxmmo.operators.population import Population
from jaxmmo.operators.scalarizing import columns, pbi_distances

FLOOR = 1e-6


def _layer(most: int, n_obj: int) -> tuple[np.ndarray, int]:
    """The largest lattice with at most `most` vectors, and its number of divisions H."""
    h = max(most - 2, 0) if n_obj == 2 else 0
    while math.comb(h + n_obj, n_obj - 1) <= most:
        h += 1
    if h == 0:
        return np.empty((0, n_obj)), 0
    bars = np.array(list(itertools.combinations(range(h + n_obj - 1), n_obj - 1)))
    return (np.diff(bars, axis=1, prepend=-1, append=h + n_obj - 1) - 1) / h, h


def require_directions(who: str, n_obj: int) -> None:
    if n_obj < 2:
        raise checks.InputError(
            f"{who} spreads weights over two objectives or more, and this problem has one: "
            "use the default algorithm, or one that ranks by dominance, such as NSGA-II"
        )


@functools.lru_cache(maxsize=32)
def simplex_lattice(most: int, n_obj: int) -> np.ndarray:
    """At most `most` even weight vectors, with an inner layer if the outer has no inside."""
    require_directions("simplex_lattice", n_obj)
    if most < n_obj:
        raise checks.InputError(f"{n_obj} objectives need at least {n_obj} weights; got {most}")
    weights, h = _layer(most, n_obj)
    if h < n_obj:
        inner, _ = _layer(most - len(weights), n_obj)
        weights = np.concatenate([weights, inner / 2 + 1 / (2 * n_obj)])
    weights = np.maximum(weights, FLOOR)
    weights.flags.writeable = False
    return weights


class DCWV(Module):
    """Distribution control of weight vectors (Takagi, Takadama & Sato 2019).

    Args:
        p: Where an entry of 1/M moves to. Below 1/M suits a convex front, and above it a
            concave one. None estimates it every generation.
    """

    p: float | None = None

    def check(self) -> None:
        if self.p is not None:
            self.settle("p", checks.number, 0, 1)

    def intermediate(self, population: Population) -> Any:
        """The given p, or d1/√M of the solution nearest the diagonal of the population's range."""
        if self.p is not None:
            return self.p
        n_obj = population.f.shape[-1]
        f = to_unit_range(population.f, population.feasible)
        along, across = pbi_distances(columns(f), [jnp.ones(())] * n_obj)
        nearest = argmin(jnp.where(population.feasible, across, jnp.inf))
        return jnp.where(population.feasible.any(), along[nearest] / n_obj**0.5, 1 / n_obj)

    def __call__(self, lattice: Float[Array, "n obj"], population: Population) -> Array:
        """Eq. 3, on each entry of the original lattice."""
        p, m = self.intermediate(population), lattice.shape[-1]
        high = 1 - (1 - lattice) * (1 - p) * m / (m - 1)
        return jnp.maximum(jnp.where(lattice <= 1 / m, lattice * p * m, high), FLOOR * 1e-3)


def control_or_none(name: str, value: Any) -> DCWV | None:
    if not isinstance(value, DCWV | None):
        raise checks.InputError(f"{name} must be DCWV(p=...) or None; got {value!r}")
    return value
