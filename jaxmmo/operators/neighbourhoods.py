"""Which weight vectors of a lattice are each one's neighbours."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxmmo.kernels import scalar_loops
from jaxmmo.kernels.indexing import argmin_in_windows, entries, on_rows, one_from_each
from jaxmmo.kernels.order import argmin, indices
from jaxmmo.kernels.pairwise import Rows, all_rows, by_rows
from jaxmmo.operators.weights import WeightVectors, simplex_lattice

LARGEST_TABLE = 2**24
"""Above this many entries, two objectives get their neighbours from a formula."""
_PIECE = 8
"""The offers in a short row: one vector's width. `_offers` pads to a multiple of it."""
_ALL_PAIRS = 4096
"""Up to this many vectors, comparing all pairs is quicker than loading SciPy for a tree."""


def _candidates(weights: np.ndarray, rows: np.ndarray, size: int, tree: Any) -> np.ndarray:
    """In order of position: each row's `size` nearest, and any that tie with the last of them."""
    asked = size
    while tree is not None and (asked := asked + asked // 4 + 16) < len(weights):
        apart, found = tree.query(weights[rows], asked)
        if (apart[:, -1] > apart[:, size - 1] + 1e-9).all():
            return np.sort(found)
    return np.arange(len(weights))[None]


@dataclasses.dataclass(frozen=True)
class Neighbourhoods:
    """For the lattice of at most `most` vectors: each one's `size` nearest, ties by position."""

    most: int
    n_obj: int
    size: int
    vectors: WeightVectors | None = None
    """A user's weight vectors, which take the place of the lattice."""

    @property
    def are_contiguous(self) -> bool:
        """Whether each neighbourhood is a run of consecutive vectors, as in a lattice of pairs."""
        return self.n_obj == 2 and self.vectors is None

    @property
    def on_a_line(self) -> bool:
        """With two objectives a neighbourhood is a stretch of the lattice, and needs no table."""
        return self.are_contiguous and self.most * self.size > LARGEST_TABLE

    @property
    def table(self) -> Int[Array, "place size"]:
        """Each row begins with its own place."""
        return jnp.asarray(_table(self))

    def member(self, place: Array, k: Array) -> Array:
        """`table[place, k]`."""
        if not self.on_a_line:
            return entries(self.table, place, k)
        last, zigzag = self.most - 1, place + jnp.where(k % 2 == 1, -(k + 1) // 2, k // 2)
        one_sided = jnp.where(2 * place < last, k, last - k)
        return jnp.where(k <= 2 * jnp.minimum(place, last - place), zigzag, one_sided)

    @property
    def most_offers(self) -> int:
        if not self.on_a_line:
            return _offers(self).shape[1]
        return self.most if 2 * self.size > self.most else self.size + self.size // 2

    def offers(self, rows: Rows = all_rows) -> Int[Array, "place offer"]:
        """For each place, the places whose children can reach it; short rows repeat their last."""
        if not self.on_a_line:
            return rows(jnp.asarray(_offers(self)))
        first, last = (rows(jnp.asarray(end))[:, None] for end in self._stretches)
        return jnp.minimum(first + indices(self.most_offers), last)

    @property
    def _stretches(self) -> tuple[np.ndarray, np.ndarray]:
        """With two objectives: the first and last place whose child can reach each place."""
        place = np.arange(self.most)
        if self.on_a_line:
            low = np.clip(place - self.size // 2, 0, self.most - self.size)
        else:  # The lattice's ends are moved in a little, which settles one tie the other way.
            low = _table(self).min(1)
        first, after = np.searchsorted(low, [place - self.size + 1, place + 1]).astype(np.int32)
        return first, after - 1

    def best_offers(
        self,
        cost: Callable[..., Array],
        terms: Any,
        weights: Array,
        more: Any,
        *,
        any_cost: bool = False,
    ) -> Array:
        """For each place, the child within reach of least `cost(its terms, weights, more)`.

        Without `any_cost`, the cost must not be negative, or close over a traced value.
        """

        def by_table(terms: Any, weights: Array, more: Any) -> Array:
            def best(rows: Rows) -> Array:
                offers, w = self.offers(rows), rows(weights)[:, None]
                return one_from_each(
                    offers, argmin(on_rows(lambda own: cost(own, w, more), terms, offers))
                )

            return by_rows(best, len(weights), self.most_offers)

        def by_stretch(terms: Any, weights: Array, more: Any) -> Array:
            first, last = self._stretches
            width = min(-(-int((last - first).max() + 1) // 16) * 16, self.most)
            ends = jnp.asarray(first), jnp.asarray(last)
            return argmin_in_windows(
                lambda own, w: cost(own, w, more), terms, weights, *ends, width
            )

        given = terms, weights, more
        if any_cost or not self.are_contiguous:
            return by_table(*given)
        return scalar_loops.scalar_or_vectorized(by_stretch, by_table, *given)

    def for_each_offer(self, value: Callable[[Array, Array], Array]) -> Array:
        """`value(offers(), every place)`, for a costly one: few of the repeats are worked out."""
        offers, places, pieces = map(jnp.asarray, _pieces(self))
        return on_rows(lambda found: found, value(offers, places), pieces).reshape(len(pieces), -1)


@functools.lru_cache(maxsize=8)
def _table(own: Neighbourhoods) -> np.ndarray:
    if own.vectors is None:
        weights = simplex_lattice(own.most, own.n_obj)
    else:
        weights = own.vectors.for_objectives(own.n_obj)
    tree = None
    if len(weights) > _ALL_PAIRS:
        from scipy.spatial import KDTree

        tree = KDTree(weights)
    table = np.empty((len(weights), own.size), np.int32)
    for rows in np.array_split(np.arange(len(weights)), len(weights) // 256 + 1):
        found = _candidates(weights, rows, own.size, tree)
        squares = sum((w[rows, None] - w[found]) ** 2 for w in weights.T)
        order = np.argsort(np.round(squares, 14), axis=1, kind="stable")[:, : own.size]
        table[rows] = np.take_along_axis(found, order, 1)
    return table


@functools.lru_cache(maxsize=8)
def _offers(own: Neighbourhoods) -> np.ndarray:
    table = _table(own)
    source = np.argsort(table.ravel(), kind="stable") // own.size
    counts = np.bincount(table.ravel())
    column = np.minimum(np.arange(-(-counts.max() // 16) * 16), counts[:, None] - 1)
    return source[(np.cumsum(counts) - counts)[:, None] + column].astype(np.int32)


@functools.lru_cache(maxsize=8)
def _pieces(own: Neighbourhoods) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The offers in short rows; the place of each; and each place's rows, repeating its last."""
    offers, needed = _offers(own), -(-np.bincount(_table(own).ravel()) // _PIECE)
    pieces = offers.reshape(len(offers), -1, _PIECE)
    used = np.arange(pieces.shape[1]) < needed[:, None]
    rows = used.cumsum().reshape(used.shape) - 1
    return pieces[used], np.nonzero(used)[0].astype(np.int32), rows.astype(np.int32)
