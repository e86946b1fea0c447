"""Weight vectors for decomposition: the simplex lattice, a user's own, and their adaptation."""

import functools
import itertools
import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxmmo.base import checks
from jaxmmo.base.digests import digest
from jaxmmo.kernels.distances import to_unit_range
from jaxmmo.kernels.order import argmin
from jaxmmo.operators import parts
from jaxmmo.operators.parts import Part
from jaxmmo.operators.population import Population
from jaxmmo.operators.scalarizing import columns, pbi_distances

_MIN_WEIGHT = 1e-6
"""The least entry of a weight vector, since some scalarising functions divide by the weights."""
_MIN_CONTROLLED_WEIGHT = _MIN_WEIGHT * 1e-3
"""The least entry after a weight control has moved the vectors."""


def _largest_lattice(max_vectors: int, n_obj: int) -> tuple[np.ndarray, int]:
    """The largest simplex lattice of at most `max_vectors`, and its number of divisions H."""
    # H divisions give comb(H + M - 1, M - 1) vectors. For two objectives that is H + 1, so the
    # search can start near its end.
    divisions = max(max_vectors - 2, 0) if n_obj == 2 else 0
    while math.comb(divisions + n_obj, n_obj - 1) <= max_vectors:
        divisions += 1
    if divisions == 0:
        return np.empty((0, n_obj)), 0
    # "Stars and bars": each way to put M - 1 bars among H stars splits H into M whole numbers.
    n_slots = divisions + n_obj - 1
    bars = np.array(list(itertools.combinations(range(n_slots), n_obj - 1)))
    stars = np.diff(bars, axis=1, prepend=-1, append=n_slots) - 1
    return stars / divisions, divisions


def require_two_objectives(caller: str, n_obj: int) -> None:
    """Refuses a single objective, which has no weight vectors. The message names `caller`."""
    if n_obj < 2:
        raise checks.InputError(
            f"{caller} spreads weights over two objectives or more, and this problem has one: "
            "use the default algorithm, or one that ranks by dominance, such as NSGA-II"
        )


@functools.lru_cache(maxsize=32)
def simplex_lattice(most: int, n_obj: int) -> np.ndarray:
    """Evenly spaced weight vectors, as in MOEA/D (Zhang & Li 2007) and NSGA-III (Deb & Jain 2014).

    The lattice has every vector whose entries are multiples of 1/H and sum to 1, for the largest H
    that fits. If H is less than `n_obj`, all those vectors lie on the boundary of the simplex. A
    second lattice, shrunk halfway to the centre, is then added if there is room for one.

    Args:
        most: The greatest number of vectors. With three or more objectives there are often fewer,
            since a lattice has only certain sizes.
        n_obj: The number of objectives, at least 2.

    Returns:
        A read-only NumPy array (n, n_obj). Zeros are raised to 1e-6, so that you can divide by it.

    Raises:
        InputError: If `n_obj` is less than 2, or `most` is less than `n_obj`.

    Examples:
        >>> mmo.operators.simplex_lattice(3, n_obj=2).round(3).tolist()
        [[0.0, 1.0], [0.5, 0.5], [1.0, 0.0]]
        >>> mmo.operators.simplex_lattice(100, n_obj=3).shape
        (91, 3)
    """
    require_two_objectives("simplex_lattice", n_obj)
    if most < n_obj:
        raise checks.InputError(f"{n_obj} objectives need at least {n_obj} weights; got {most}")
    weights, divisions = _largest_lattice(most, n_obj)
    if divisions < n_obj:
        inner, _ = _largest_lattice(most - len(weights), n_obj)
        weights = np.concatenate([weights, inner / 2 + 1 / (2 * n_obj)])
    weights = np.maximum(weights, _MIN_WEIGHT)
    weights.flags.writeable = False  # The cache gives every caller the same array.
    return weights


class DCWV(Part):
    """Distribution control of weight vectors (Takagi, Takadama & Sato 2019).

    Pass it as the `weight_control` of an algorithm that has weight vectors. It moves the vectors
    to suit the curvature of the Pareto front. With M objectives, an entry of 1/M moves to the
    intermediate value p, entries of 0 and 1 stay, and those in between are interpolated linearly.

    Args:
        p: The intermediate value, from 0 to 1. A value below 1/M suits a convex front, a value
            above it suits a concave front, and 1/M changes nothing. None estimates p from the
            population in every generation.

    Examples:
        >>> algorithm = mmo.MOEAD(weight_control=mmo.DCWV())  # It estimates p.
        >>> lattice = jnp.array([[0.25, 0.75], [0.5, 0.5]])
        >>> mmo.DCWV(p=0.75)(lattice, population=None).tolist()  # A fixed p needs no population.
        [[0.375, 0.875], [0.75, 0.75]]
    """

    p: float | None = None

    def check(self) -> None:
        if self.p is not None:
            self.settle("p", checks.number, 0, 1)

    def intermediate(self, population: Population) -> float | Float[Array, ""]:
        """Gives the intermediate value p, and estimates it if it was not fixed.

        The feasible solutions' objectives are scaled to their range. The estimate is d1 / √M for
        the solution nearest to the diagonal, where d1 is its distance along the diagonal.

        Args:
            population: The current population.

        Returns:
            The fixed p, or else the estimate. The estimate is 1/M if no solution is feasible.
        """
        if self.p is not None:
            return self.p
        n_obj = population.f.shape[-1]
        f = to_unit_range(population.f, population.feasible)
        d1, d2 = pbi_distances(columns(f), [jnp.ones(())] * n_obj)
        nearest = argmin(jnp.where(population.feasible, d2, jnp.inf))
        return jnp.where(population.feasible.any(), d1[nearest] / n_obj**0.5, 1 / n_obj)

    def __call__(
        self, lattice: Float[Array, "n obj"], population: Population
    ) -> Float[Array, "n obj"]:
        """Moves the weight vectors, by applying the paper's Eq. 3 to each entry.

        Args:
            lattice: The original weight vectors (n, M), not those of the previous generation.
            population: The current population. It is used only to estimate p.

        Returns:
            The moved vectors (n, M). They are positive, and are not rescaled to sum to 1.
        """
        p, m = self.intermediate(population), lattice.shape[-1]
        above_centre = 1 - (1 - lattice) * (1 - p) * m / (m - 1)
        moved = jnp.where(lattice <= 1 / m, lattice * p * m, above_centre)
        return jnp.maximum(moved, _MIN_CONTROLLED_WEIGHT)


WeightControl = Callable[[Float[Array, "n obj"], Population], Float[Array, "n obj"]]
"""A function from the original weight vectors and the population to this generation's vectors."""


def checked_control(name: str, value: WeightControl | None) -> WeightControl | None:
    """Validates an algorithm's `weight_control`. It has the form of a rule for `Module.settle`."""
    if value is not None:
        form = "DCWV(p=...), a function (weights, population) -> weights, or None"
        parts.check_function(name, value, 2, form)
    return value


def apply_control(
    control: WeightControl, weights: Float[Array, "n obj"], population: Population
) -> Float[Array, "n obj"]:
    """Applies a weight control to the original vectors, and keeps the new weights positive."""
    if isinstance(control, DCWV):
        return control(weights, population)
    moved = parts.checked_output("weight_control", control(weights, population), weights.shape)
    return jnp.maximum(moved, _MIN_CONTROLLED_WEIGHT)


class WeightVectors(tuple[tuple[float, ...], ...]):
    """A user's weight vectors, as a tuple of rows.

    They decide the neighbourhoods, which are computed before tracing. So they are a static field of
    the algorithm, and must be hashable.
    """

    def __repr__(self) -> str:
        return f"<{len(self)} vectors, {digest(self)[:6]}>"

    def for_objectives(self, n_obj: int) -> np.ndarray:
        """The vectors as an array (n, n_obj), with zeros raised a little as in a lattice."""
        if len(self[0]) != n_obj:
            raise checks.InputError(
                f"weight_vectors has {len(self[0])} columns, and the problem has {n_obj} objectives"
            )
        return np.maximum(np.array(self), _MIN_WEIGHT)


def checked_vectors(name: str, value: ArrayLike) -> WeightVectors:
    """Validates an algorithm's `weight_vectors`, and scales each row to sum to 1.

    It has the form of a rule for `Module.settle`.
    """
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
    # A row that nearly sums to 1 is left exactly as it is, so that a lattice stays unchanged.
    vectors = np.where(np.abs(sums - 1) > 1e-3, vectors / sums, vectors)
    _, unique_rows = np.unique(np.maximum(vectors, _MIN_WEIGHT).round(6), axis=0, return_index=True)
    if len(unique_rows) < len(vectors):
        row = min(set(range(len(vectors))) - set(unique_rows))
        raise checks.InputError(f"{name}[{row}] has the same direction as an earlier row")
    return WeightVectors(map(tuple, vectors.tolist()))
