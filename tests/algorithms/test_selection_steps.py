"""One selection step of several algorithms, compared with plain NumPy versions.

The inputs have ties and duplicates.
"""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxmmo as mmo
from jaxmmo.algorithms.moead_mm import slot_to_clear
from jaxmmo.kernels.compiler import tuned_jit
from jaxmmo.operators import selection, weights
from jaxmmo.operators.neighbourhoods import Neighbourhoods
from jaxmmo.operators.scalarizing import SCALARIZING
from tests.helpers import plain
from tests.helpers.inputs import KEY, context, fast, points, pool, rows_of, seeds


@pytest.mark.parametrize("name", SCALARIZING)
@pytest.mark.parametrize("update", ["synchronous", "sequential"])
def test_moead_gives_each_subproblem_its_best_candidate(name, update):
    """The candidates are the current solution, and the children of neighbouring subproblems."""
    algorithm = mmo.MOEAD(pop_size=20, neighbours=5, scalarizing=name, update=update)
    select = tuned_jit(lambda a, b, c: algorithm.select(KEY, algorithm.setup(KEY, a, c), b, c))
    lattice, neighbours = weights.simplex_lattice(20, 2), np.asarray(Neighbourhoods(20, 2, 5).table)
    for seed in range(5):
        old, children = pool(seed, 20), pool(seed + 9, 20)
        parents = [7] if update == "sequential" else list(range(20))
        children = children.take(slice(len(parents)))
        ideal = np.vstack([old.f, children.f]).min(0)
        survivors = select(old, children, context(turn=7)).population
        for j, w in enumerate(lattice):
            candidates = [
                old.f[j],
                *(children.f[c] for c, i in enumerate(parents) if j in neighbours[i]),
            ]
            least_cost = min(plain.scalarize(name, f - ideal, w) for f in candidates)
            assert plain.scalarize(name, np.asarray(survivors.f[j]) - ideal, w) == pytest.approx(
                least_cost, rel=1e-5
            )
            assert tuple(np.asarray(survivors.x[j])) in rows_of(old.join(children).x)


@given(seeds, st.sampled_from([0.0, 1.0, 2.5]))
def test_moead_mm_clears_the_same_slot_as_numpy(seed, radius):
    x, cost = points(seed, 5, 2), points(seed + 1, 5)[:, 0]
    assert fast(slot_to_clear)(x, cost, radius) == plain.slot_to_clear(x, cost, radius)


@pytest.mark.parametrize("update", ["synchronous", "sequential"])
def test_k_grid_keeps_the_best_candidate_for_each_grid_and_subproblem(update):
    """Children and the current solution are both scored by Eq. 1 at subproblem j of grid p."""
    algorithm = mmo.KGridMOEAD(
        pop_size=24, grids=3, neighbours=4, w_min=-30, w_avg=20, update=update
    )
    old, children = pool(1, 24), pool(2, 24)
    parents = [(1, 4)] if update == "sequential" else [divmod(i, 8) for i in range(24)]
    children, c = children.take(slice(len(parents))), context(turn=13)
    memory = tuned_jit(lambda a, b: algorithm.select(KEY, algorithm.setup(KEY, a, c), b, c))(
        old, children
    )
    ideal, grid = np.minimum(0.9 * old.f.min(0), children.f.min(0)), old.reshape(3, 8)
    lattice, neighbours = weights.simplex_lattice(8, 2), np.asarray(Neighbourhoods(8, 2, 4).table)

    def score(p, j, x, f):
        d_min = plain.distances([x], np.delete(grid.x[:, j], p, 0)).min()
        d_avg = plain.distances([x], grid.x[p, neighbours[j, 1:]]).mean()
        return plain.scalarize("pbi", f - ideal, lattice[j]) - 30 * d_min + 20 * d_avg

    for p, j in np.ndindex(3, 8):
        candidates = [
            (children.x[c], children.f[c])
            for c, (q, i) in enumerate(parents)
            if q == p and j in neighbours[i]
        ]
        winner = min(
            [(grid.x[p, j], grid.f[p, j]), *candidates], key=lambda s, p=p, j=j: score(p, j, *s)
        )
        np.testing.assert_array_equal(memory.population.x[p, j], winner[0])
    assert not np.array_equal(memory.population.x, grid.x)


@given(
    seeds,
    st.sampled_from([0.0, 0.05, 1.0]),
    st.sampled_from([0.0, 0.1, 2.0]),
    st.sampled_from([12, 34]),
)
def test_both_of_commeas_archives_match_numpy(seed, roughness, epsilon, n):
    solutions = pool(seed, roughness=roughness)
    convergence, _ = fast(selection.spea2, 2)(KEY, solutions, n, context())
    assert rows_of(convergence.x) == rows_of(
        solutions.x[plain.convergence_archive(solutions.x, solutions.f, n)]
    )
    for variant in ("authors", "comparison"):
        diversity = fast(mmo.CoMMEA.diversify)(
            mmo.CoMMEA(pop_size=n, epsilon=epsilon, variant=variant), solutions, context()
        )
        expected = plain.diversity_archive(
            solutions.x, solutions.f, n, np.float32(epsilon), variant == "authors"
        )
        assert rows_of(diversity.x) == rows_of(solutions.x[expected])


@given(seeds)
def test_cpdea_discards_the_solution_of_highest_density(seed):
    x, f, _ = population = pool(seed, 21)
    algorithm, width = mmo.algorithms.get("CPDEA", pop_size=20), 2 / 21**0.5
    gaussian = np.exp(-(plain.distances(x, x) ** 2) / (2 * width**2)) / (width * np.sqrt(2 * np.pi))
    quality = (plain.dominance(f) * gaussian).sum(0)
    inverse_density = np.sort(plain.to_others(x) / (1 + (quality[:, None] + quality) / 2))[
        :, :3
    ].sum(1)
    memory = fast(type(algorithm).setup)(algorithm, KEY, population, context())
    assert inverse_density[memory.spare] == pytest.approx(inverse_density.min(), rel=3e-4)
