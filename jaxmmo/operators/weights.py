"""Weight vectors: lattices, and the control of their distribution."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmmo.base import checks
from jaxmmo.base.digests import digest
from jaxmmo.kernels.distances import to_unit_range
from jaxmmo.kernels.order import argmin
from jaxmmo.operators import parts
from jaxmmo.operators.parts import Part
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


class DCWV(Part):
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


WeightControl = Callable[[Float[Array, "n obj"], Population], Float[Array, "n obj"]]


def control_or_none(name: str, value: Any) -> WeightControl | None:
    """A rule for `settle`, for an algorithm's `weight_control`."""
    if value is not None:
        form = "DCWV(p=...), a function (weights, population) -> weights, or None"
        parts.check_function(name, value, 2, form)
    return value


def controlled(control: WeightControl, weights: Array, population: Population) -> Array:
    """The weight vectors that a control makes for this generation from the original ones."""
    if isinstance(control, DCWV):
        return control(weights, population)
    moved = parts.checked_output("weight_control", control(weights, population), weights.shape)
    return jnp.maximum(moved, FLOOR * 1e-3)  # Some scalarising functions divide by a weight.


class WeightVectors(tuple[tuple[float, ...], ...]):
    """A user's weight vectors. They decide the neighbourhoods, so they are static, and hashable."""

    def __repr__(self) -> str:
        return f"<{len(self)} vectors, {digest(self)[:6]}>"

    def for_objectives(self, n_obj: int) -> np.ndarray:
        """The vectors as an array, with no entry below `FLOOR`, as in a lattice."""
        if len(self[0]) != n_obj:
            raise checks.InputError(
                f"weight_vectors has {len(self[0])} columns, and the problem has {n_obj} objectives"
            )
        return np.maximum(np.array(self), FLOOR)


def checked_vectors(name: str, value: Any) -> WeightVectors:
    """A rule for `settle`, for an algorithm's `weight_vectors`. Each row is scaled to sum to 1."""
    if checks.is_traced(value):
        raise checks.InputError(f"{name} cannot be traced, since they set the shapes of arrays")
    try:
        vectors = np.array(value, float)
    except (TypeError, ValueError) as error:
        raise checks.InputError(f"{name} must be an array (n, n_obj) of numbers: {error}") from None
    if vectors.ndim != 2 or min(vectors.shape) < 2:
        raise checks.InputError(
            f"{name} must have a row for each of two or more vectors, and a column for each of two "
            f"or more objectives; got shape {vectors.shape}"
        )
    sums = vectors.sum(1, keepdims=True)
    is_valid = (np.isfinite(vectors) & (vectors >= 0) & (sums > 0)).all(1)
    if not is_valid.all():
        row = int(is_valid.argmin())
        raise checks.InputError(
            f"{name}[{row}] must be finite, not negative and not all zero; got {vectors[row]}"
        )
    # Rows that nearly sum to 1, such as a lattice's, are kept to the last digit.
    vectors = np.where(np.abs(sums - 1) > 1e-3, vectors / sums, vectors)
    _, first = np.unique(np.maximum(vectors, FLOOR).round(6), axis=0, return_index=True)
    if len(first) < len(vectors):
        row = min(set(range(len(vectors))) - set(first))
        raise checks.InputError(f"{name}[{row}] has the same direction as an earlier row")
    return WeightVectors(map(tuple, vectors.tolist()))
