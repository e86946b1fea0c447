"""The neighbourhoods of MOEA/D's subproblems, and the children that compete for each subproblem.

Subproblem i belongs to weight vector i, and its neighbourhood is the subproblems with the nearest
weight vectors. Child i is made for subproblem i, and is offered to each subproblem in that
neighbourhood. So the candidates for subproblem j are the children i whose neighbourhoods contain j.
These are not the same as j's own neighbours, and their number differs between subproblems.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmmo.kernels import scalar_loops
from jaxmmo.kernels.indexing import (
    apply_to_rows,
    argmin_in_band,
    argmin_in_windows,
    entries,
    take_per_row,
)
from jaxmmo.kernels.order import argmin, indices
from jaxmmo.kernels.pairwise import Rows, all_rows, by_rows
from jaxmmo.operators.weights import WeightVectors, simplex_lattice

if TYPE_CHECKING:
    from scipy.spatial import KDTree

LARGEST_TABLE = 2**24
"""If the table of neighbours would have more entries than this, a lattice of two objectives gets
its neighbours from a formula instead."""
_ALL_PAIRS = 4096
"""Up to this many vectors, comparing all pairs is quicker than importing SciPy for a k-d tree."""
_MAX_BAND = 32
"""The largest neighbourhood for which `argmin_in_band` repays its compiling."""
_BLOCK_SIZE = 8
"""The candidates in one block of `_candidate_blocks`. It is the width of one SIMD vector."""
_ROW_MULTIPLE = 2 * _BLOCK_SIZE
"""The length of a row of candidates is rounded up to a multiple of this."""


@dataclasses.dataclass(frozen=True)
class Neighbourhoods:
    """The nearest neighbours of each weight vector. Of equally near ones, the lower index is first.

    The object is hashable, and its tables are computed in NumPy and cached. So they are constants
    of the compiled program.

    Attributes:
        max_vectors: The limit on the number of vectors, as passed to `simplex_lattice`.
        n_obj: The number of objectives.
        size: The neighbourhood size T, which counts the subproblem itself.
        vectors: A user's weight vectors, which take the place of the lattice.
    """

    max_vectors: int
    n_obj: int
    size: int
    vectors: WeightVectors | None = None

    @property
    def _are_contiguous(self) -> bool:
        """Whether each neighbourhood is a range of indices, as in a lattice of two objectives."""
        return self.n_obj == 2 and self.vectors is None

    @property
    def _use_formula(self) -> bool:
        """Whether neighbours and candidates are computed from indices, to avoid a large table."""
        return self._are_contiguous and self.max_vectors * self.size > LARGEST_TABLE

    @property
    def table(self) -> Int[Array, "subproblem size"]:
        """Each subproblem's neighbours, nearest first. So a row begins with its own index."""
        return jnp.asarray(_neighbour_table(self))

    def neighbour(self, subproblem: Array, k: Array) -> Array:
        """A subproblem's k-th nearest neighbour, `table[subproblem, k]`, without a large table."""
        if not self._use_formula:
            return entries(self.table, subproblem, k)
        # The neighbours of i are i, i - 1, i + 1, i - 2, and so on. Once they have reached an end
        # of the lattice, they continue on the other side only.
        last = self.max_vectors - 1
        alternating = subproblem + jnp.where(k % 2 == 1, -(k + 1) // 2, k // 2)
        one_sided = jnp.where(2 * subproblem < last, k, last - k)
        has_both_sides = k <= 2 * jnp.minimum(subproblem, last - subproblem)
        return jnp.where(has_both_sides, alternating, one_sided)

    @property
    def _max_candidates(self) -> int:
        """The length of a row of candidates, with its padding."""
        if not self._use_formula:
            return _candidate_table(self).shape[1]
        return self.max_vectors if 2 * self.size > self.max_vectors else self.size + self.size // 2

    def candidates(self, rows: Rows = all_rows) -> Int[Array, "subproblem candidate"]:
        """The candidates for each subproblem: the indices of the children that are offered to it.

        A short row is padded by repeating its last entry. `rows` selects a block of subproblems.
        """
        if not self._use_formula:
            return rows(jnp.asarray(_candidate_table(self)))
        first, last = (rows(jnp.asarray(end))[:, None] for end in self._candidate_ranges)
        return jnp.minimum(first + indices(self._max_candidates), last)

    @property
    def _candidate_ranges(self) -> tuple[np.ndarray, np.ndarray]:
        """The first and the last candidate for each subproblem, for contiguous neighbourhoods."""
        subproblem = np.arange(self.max_vectors)
        if self._use_formula:
            first_neighbour = np.clip(subproblem - self.size // 2, 0, self.max_vectors - self.size)
        else:
            # The formula does not quite match the table. The lattice's zero entries are raised a
            # little, which moves its end vectors inwards and breaks one tie the other way.
            first_neighbour = _neighbour_table(self).min(1)
        # Child i is a candidate for j if j - size < first_neighbour[i] <= j.
        limits = [subproblem - self.size + 1, subproblem + 1]
        first, after_last = np.searchsorted(first_neighbour, limits).astype(np.int32)
        return first, after_last - 1

    def best_candidates(
        self,
        cost: Callable[..., Array],
        terms: Any,
        weights: Float[Array, "subproblem obj"],
        parameters: Any,
        *,
        unrestricted_cost: bool = False,
    ) -> Int[Array, " subproblem"]:
        """Finds the candidate of least cost for each subproblem.

        Args:
            cost: A function `(terms, weights, parameters)` that gives the costs of some children
                under weight vectors that broadcast against them.
            terms: A pytree of arrays with an entry for each child, such as its objectives.
            weights: The weight vectors.
            parameters: Any further traced values that `cost` needs.
            unrestricted_cost: Set this if `cost` can be negative, or closes over a traced value.
                The faster kernel for contiguous neighbourhoods allows neither, and is then not
                used.

        Returns:
            The index of each subproblem's best child.
        """

        def by_table(terms: Any, weights: Array, parameters: Any) -> Array:
            def best_in_block(rows: Rows) -> Array:
                candidates, w = self.candidates(rows), rows(weights)[:, None]
                costs = apply_to_rows(lambda chosen: cost(chosen, w, parameters), terms, candidates)
                return take_per_row(candidates, argmin(costs))

            return by_rows(best_in_block, len(weights), self._max_candidates)

        def by_range(terms: Any, weights: Array, parameters: Any) -> Array:
            def own_cost(chosen: Any, w: Array) -> Array:
                return cost(chosen, w, parameters)

            def in_windows(rows: np.ndarray) -> Array:
                ends = jnp.asarray(first[rows]), jnp.asarray(last[rows])
                return argmin_in_windows(own_cost, terms, weights[rows], *ends, width)

            (first, last), n = self._candidate_ranges, self.max_vectors
            width = min(_round_up(int((last - first).max() + 1), _ROW_MULTIPLE), n)
            # Away from the ends of the lattice, the candidates are a band of one width.
            margin = self.size + 1
            if self.size > _MAX_BAND or n < 4 * margin:
                return in_windows(np.arange(n))
            at_ends = in_windows(np.r_[:margin, n - margin : n])
            inner = argmin_in_band(
                own_cost, terms, weights[margin:-margin], int(first[margin]), self.size
            )
            return jnp.concatenate([at_ends[:margin], inner, at_ends[margin:]])

        arguments = terms, weights, parameters
        if unrestricted_cost or not self._are_contiguous:
            return by_table(*arguments)
        return scalar_loops.scalar_or_vectorized(by_range, by_table, *arguments)

    def map_candidates(self, value: Callable[[Array, Array], Array]) -> Array:
        """Applies an expensive function to every subproblem's candidates, skipping most padding.

        Args:
            value: A function of a table of candidates, and of the subproblem that each of its rows
                belongs to. It gives one value for each entry of the table.

        Returns:
            A row of values for each subproblem, in the order of its candidates. The padding at the
            end of a row repeats values from earlier in that row.
        """
        blocks, subproblems, block_table = map(jnp.asarray, _candidate_blocks(self))
        gathered = apply_to_rows(lambda values: values, value(blocks, subproblems), block_table)
        return gathered.reshape(len(block_table), -1)


def _round_up(n: int, multiple: int) -> int:
    return -(-n // multiple) * multiple


def _possible_neighbours(
    weights: np.ndarray, rows: np.ndarray, size: int, tree: "KDTree | None"
) -> np.ndarray:
    """Sorted indices that include each row's `size` nearest vectors, and all that tie with them.

    The tree is asked for more and more neighbours, until the farthest is clearly not in a tie.
    Without a tree, or if that never happens, the result is one row that holds every index.
    """
    k = size
    while tree is not None and (k := k + k // 4 + 16) < len(weights):
        distances, nearest = tree.query(weights[rows], k)
        if (distances[:, -1] > distances[:, size - 1] + 1e-9).all():
            return np.sort(nearest)
    return np.arange(len(weights))[None]


@functools.lru_cache(maxsize=8)
def _neighbour_table(neighbourhoods: Neighbourhoods) -> np.ndarray:
    """Each subproblem's neighbours, nearest first."""
    size = neighbourhoods.size
    if neighbourhoods.vectors is None:
        weights = simplex_lattice(neighbourhoods.max_vectors, neighbourhoods.n_obj)
    else:
        weights = neighbourhoods.vectors.for_objectives(neighbourhoods.n_obj)
    tree = None
    if len(weights) > _ALL_PAIRS:
        from scipy.spatial import KDTree

        tree = KDTree(weights)
    table = np.empty((len(weights), size), np.int32)
    for rows in np.array_split(np.arange(len(weights)), len(weights) // 256 + 1):
        possible = _possible_neighbours(weights, rows, size, tree)
        squares = sum((w[rows, None] - w[possible]) ** 2 for w in weights.T)
        # Rounding makes equal distances tie exactly, so that the stable sort orders them by index.
        order = np.argsort(np.round(squares, 14), axis=1, kind="stable")[:, :size]
        table[rows] = np.take_along_axis(possible, order, 1)
    return table


@functools.lru_cache(maxsize=8)
def _candidate_table(neighbourhoods: Neighbourhoods) -> np.ndarray:
    """The inverse of the table of neighbours: row j lists the rows in which j appears there."""
    neighbours = _neighbour_table(neighbourhoods).ravel()
    # The candidates for subproblem 0, then those for subproblem 1, and so on.
    candidates = np.argsort(neighbours, kind="stable") // neighbourhoods.size
    counts = np.bincount(neighbours)
    starts = np.cumsum(counts) - counts
    width = _round_up(counts.max(), _ROW_MULTIPLE)
    column = np.minimum(np.arange(width), counts[:, None] - 1)  # A short row repeats its last.
    return candidates[starts[:, None] + column].astype(np.int32)


@functools.lru_cache(maxsize=8)
def _candidate_blocks(neighbourhoods: Neighbourhoods) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cuts each row of candidates into short blocks, and drops the blocks that are all padding.

    Returns:
        The remaining blocks; the subproblem of each block; and a table of each subproblem's blocks,
        in which a short row repeats its last entry.
    """
    candidates = _candidate_table(neighbourhoods)
    counts = np.bincount(_neighbour_table(neighbourhoods).ravel())
    blocks_needed = -(-counts // _BLOCK_SIZE)
    blocks = candidates.reshape(len(candidates), -1, _BLOCK_SIZE)
    is_needed = np.arange(blocks.shape[1]) < blocks_needed[:, None]
    subproblems = np.nonzero(is_needed)[0]
    block_table = is_needed.cumsum().reshape(is_needed.shape) - 1
    return blocks[is_needed], subproblems.astype(np.int32), block_table.astype(np.int32)
