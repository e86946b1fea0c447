"""Operators and selection steps against plain versions, on inputs with ties and duplicates."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxmmo as mmo
from jaxmmo.algorithms.moead_mm import slot_to_clear
from jaxmmo.archives import non_dominated_archive
from jaxmmo.kernels import bitsets, variation
from jaxmmo.kernels.compiler import tuned_jit
from jaxmmo.operators import Population, crowding, selection, weights
from jaxmmo.operators.mating import distinct_pair, tournament
from jaxmmo.operators.neighbourhoods import Neighbourhoods
from jaxmmo.operators.scalarizing import SCALARIZING
from tests.helpers import plain
from tests.helpers.inputs import KEY, context, fast, points, pool, rows_of, seeds


def test_variation_draws_from_the_published_distributions():
    rng, a, b = np.random.default_rng(0), np.full((20_000, 2), 0.25), np.full((20_000, 2), 0.75)
    first, second = variation.sbx(KEY, jnp.array(a), jnp.array(b), 5.0)
    assert stats.ks_2samp(np.ravel(first), plain.sbx(rng, a, b, 5).ravel()).pvalue > 0.01
    np.testing.assert_allclose(first + second, 1, atol=1e-6)
    assert (variation.sbx(KEY, jnp.array(a), jnp.array(b), 5.0, 0.2)[0] == a).all(
        1
    ).mean() == pytest.approx(0.85, abs=0.01)
    mutated = variation.polynomial_mutation(KEY, jnp.array(a), jnp.zeros(2), jnp.ones(2), 5.0)
    assert (
        stats.ks_2samp(np.ravel(mutated), plain.polynomial_mutation(rng, a, 5).ravel()).pvalue
        > 0.01
    )


@pytest.mark.parametrize("shape", [(1, 10), (101, 11), (3, 50, 30), (40, 1000)])
def test_each_platform_mutates_to_the_same_points(shape):
    dense, sparse = map(tuned_jit, (variation.mutate_densely, variation.mutate_sparsely))
    rng = np.random.default_rng(0)
    x, upper = rng.uniform(-0.2, 1.2, shape), rng.uniform(0.5, 1, shape[-1])
    upper[3] = 0
    for keys in rng.integers(2**32, size=(10, 2, 2), dtype=np.uint32):
        given = tuple(keys), x, 0.0, upper, 5.0
        np.testing.assert_allclose(sparse(*given), dense(*given), atol=1e-6)


def test_there_is_always_room_for_the_mutations():
    """Their number is binomial, and its tail is below the Poisson one."""
    points = np.unique(np.geomspace(1, 1e7, 2000).astype(int))
    assert stats.poisson.sf(list(map(variation.room_for_mutations, points)), points).max() < 1e-15


@given(seeds, st.sampled_from([32, 96, 160]), st.sampled_from([0, 0.05, 0.3, 1]))
def test_few_members(seed, n, share):
    mask = np.random.default_rng(seed).random(n) < share
    found = fast(bitsets.sparse_nonzero, 1)(mask, 40).tolist()
    taken = min(mask.sum(), 40)
    assert len(set(found[:taken]) & set(np.flatnonzero(mask))) == taken
    assert found[taken:] == [n] * (40 - taken)


def test_mating():
    a, b = distinct_pair(KEY, 3, (3000,))
    assert set(zip(a.tolist(), b.tolist(), strict=True)) == {
        (i, j) for i in range(3) for j in range(3) if i != j
    }
    winners = tournament(KEY, 9000, jnp.array([1, 0, 0]), jnp.array([0, 2, 1]))
    np.testing.assert_allclose(np.bincount(winners) / 1000, [1, 3, 5], atol=0.15)


@pytest.mark.parametrize(
    ("most", "n_obj", "size"),
    [(75, 6, 62), (75, 2, 75), (300, 3, 300), (1144 // 4, 4, 286), (3, 3, 3)],
)
def test_lattices(most, n_obj, size):
    lattice = weights.simplex_lattice(most, n_obj)
    assert len(np.unique(lattice, axis=0)) == len(lattice) == size
    np.testing.assert_allclose(lattice.sum(1), 1, atol=1e-5)
    near = np.asarray(Neighbourhoods(most, n_obj, 3).table)
    assert list(near[:, 0]) == list(range(size))
    assert [set(row) for row in Neighbourhoods(most, n_obj, 3).offers().tolist()] == [
        set(np.nonzero(near == j)[0]) for j in range(size)
    ]


def test_dcwv_moves_the_centre_to_p_and_finds_it_from_the_front():
    lattice, t = jnp.array([[0.0, 1], [0.25, 0.75], [0.5, 0.5]]), np.linspace(0, np.pi / 2, 41)
    circle = Population(
        np.zeros((41, 1)), 7 + np.column_stack([np.cos(t), 50 * np.sin(t)]), np.zeros(41)
    )
    np.testing.assert_allclose(mmo.DCWV(p=0.5)(lattice, circle), lattice, atol=1e-6)
    np.testing.assert_allclose(
        mmo.DCWV(p=0.8)(lattice, circle), [[0, 1], [0.4, 0.9], [0.8, 0.8]], atol=1e-6
    )
    assert mmo.DCWV().intermediate(jax.tree.map(jnp.asarray, circle)) == pytest.approx(
        0.5**0.5, abs=1e-4
    )
    assert (mmo.DCWV(p=0)(lattice, circle) > 0).all()


@pytest.mark.parametrize("name", SCALARIZING)
@pytest.mark.parametrize("update", ["synchronous", "sequential"])
def test_moead_replacement(name, update):
    algorithm = mmo.MOEAD(pop_size=20, neighbours=5, scalarizing=name, update=update)
    select = tuned_jit(lambda a, b, c: algorithm.select(KEY, algorithm.setup(KEY, a, c), b, c))
    lattice, near = weights.simplex_lattice(20, 2), np.asarray(Neighbourhoods(20, 2, 5).table)
    for seed in range(5):
        old, young = pool(seed, 20), pool(seed + 9, 20)
        parents = [7] if update == "sequential" else list(range(20))
        young = young.take(slice(len(parents)))
        ideal, found = (
            np.vstack([old.f, young.f]).min(0),
            select(old, young, context(turn=7)).population,
        )
        for j, w in enumerate(lattice):
            offered = [old.f[j], *(young.f[c] for c, i in enumerate(parents) if j in near[i])]
            wanted = min(plain.scalarize(name, f - ideal, w) for f in offered)
            assert plain.scalarize(name, np.asarray(found.f[j]) - ideal, w) == pytest.approx(
                wanted, rel=1e-5
            )
            assert tuple(np.asarray(found.x[j])) in rows_of(old.join(young).x)


@given(seeds, st.sampled_from([0.0, 1.0, 2.5]))
def test_clearing(seed, radius):
    x, cost = points(seed, 5, 2), points(seed + 1, 5)[:, 0]
    assert fast(slot_to_clear)(x, cost, radius) == plain.slot_to_clear(x, cost, radius)


@pytest.mark.parametrize("update", ["synchronous", "sequential"])
def test_k_grid_scores_child_and_holder_at_the_place(update):
    algorithm = mmo.KGridMOEAD(
        pop_size=24, grids=3, neighbours=4, w_min=-30, w_avg=20, update=update
    )
    old, young = pool(1, 24), pool(2, 24)
    parents = [(1, 4)] if update == "sequential" else [divmod(i, 8) for i in range(24)]
    young, c = young.take(slice(len(parents))), context(turn=13)
    found = tuned_jit(lambda a, b: algorithm.select(KEY, algorithm.setup(KEY, a, c), b, c))(
        old, young
    )
    ideal, grid = np.minimum(0.9 * old.f.min(0), young.f.min(0)), old.reshape(3, 8)
    lattice, near = weights.simplex_lattice(8, 2), np.asarray(Neighbourhoods(8, 2, 4).table)

    def score(p, j, x, f):
        d_min = plain.distances([x], np.delete(grid.x[:, j], p, 0)).min()
        d_avg = plain.distances([x], grid.x[p, near[j, 1:]]).mean()
        return plain.scalarize("pbi", f - ideal, lattice[j]) - 30 * d_min + 20 * d_avg

    for p, j in np.ndindex(3, 8):
        rivals = [
            (young.x[c], young.f[c]) for c, (q, i) in enumerate(parents) if q == p and j in near[i]
        ]
        winner = min(
            [(grid.x[p, j], grid.f[p, j]), *rivals], key=lambda s, p=p, j=j: score(p, j, *s)
        )
        np.testing.assert_array_equal(found.population.x[p, j], winner[0])
    assert not np.array_equal(found.population.x, grid.x)


@given(
    seeds,
    st.sampled_from([0.0, 0.05, 1.0]),
    st.sampled_from([0.0, 0.1, 2.0]),
    st.sampled_from([12, 34]),
)
def test_commea_archives(seed, roughness, epsilon, n):
    found = pool(seed, roughness=roughness)
    ca, _ = fast(selection.spea2, 2)(KEY, found, n, context())
    assert rows_of(ca.x) == rows_of(found.x[plain.convergence_archive(found.x, found.f, n)])
    for variant in ("authors", "comparison"):
        da = fast(mmo.CoMMEA.diversify)(
            mmo.CoMMEA(pop_size=n, epsilon=epsilon, variant=variant), found, context()
        )
        wanted = plain.diversity_archive(
            found.x, found.f, n, np.float32(epsilon), variant == "authors"
        )
        assert rows_of(da.x) == rows_of(found.x[wanted])


@given(seeds)
def test_crowding_distances(seed):
    x, f, _ = pool(seed)
    front = plain.fronts(f) // 3
    special, usual = (
        fast(crowding.special_crowding)(x, f, front),
        fast(crowding.crowding_distance)(f, front),
    )
    for rows in (front == level for level in set(front) if (front == level).sum() > 3):
        np.testing.assert_allclose(
            special[rows], plain.special_crowding(x[rows], f[rows]), rtol=1e-4
        )
        np.testing.assert_allclose(
            usual[rows], plain.crowding(f[rows], lambda v: (np.inf, np.inf)), rtol=1e-4
        )
    np.testing.assert_allclose(
        fast(crowding.harmonic_crowding)(x), plain.harmonic_crowding(x), rtol=1e-4
    )


@given(seeds)
def test_double_sharing(seed):
    x, f = np.random.default_rng(seed).random((2, 40, 2), np.float32)
    left, _ = fast(crowding.double_sharing, 4)(x, f, np.ones(40, bool), 30, 3)
    assert list(np.flatnonzero(left)) == plain.double_sharing(x, f, 30, 3)


@given(seeds)
def test_the_archive_built_at_once_and_one_by_one(seed):
    x, (t, lift) = np.random.default_rng(seed).random((2, 2, 40), np.float32)
    found = Population(x.T, np.column_stack([t, 1 - t + lift**4 / 9]), np.zeros(40, np.float32))

    def thinned(rows):
        rows = np.array(rows)[plain.fronts(found.f[rows]) == 0]
        return list(rows[plain.double_nearest(found.x[rows], found.f[rows], 10, 3)])

    kept, rows = (
        fast(non_dominated_archive.build, 1, 2)(found.take(slice(25)), 10, 3, context()),
        thinned(list(range(25))),
    )
    for i in range(25, 40):
        assert rows_of(kept.population.x[kept.population.valid]) == rows_of(found.x[rows])
        kept, rows = (
            fast(non_dominated_archive.insert, 2)(
                kept, jax.tree.map(lambda a, i=i: a[i], found), 3, context()
            ),
            thinned([*rows, i]),
        )


@given(seeds)
def test_cpdea_discards_the_densest(seed):
    x, f, _ = found = pool(seed, 21)
    algorithm, width = mmo.algorithms.get("CPDEA", pop_size=20), 2 / 21**0.5
    bell = np.exp(-(plain.distances(x, x) ** 2) / (2 * width**2)) / (width * np.sqrt(2 * np.pi))
    quality = (plain.dominance(f) * bell).sum(0)
    room = np.sort(plain.to_others(x) / (1 + (quality[:, None] + quality) / 2))[:, :3].sum(1)
    memory = fast(type(algorithm).setup)(algorithm, KEY, found, context())
    assert room[memory.spare] == pytest.approx(room.min(), rel=3e-4)


@given(seeds)
def test_nsga_keeps_whole_fronts_first(seed):
    found = pool(seed)
    rank, directions = plain.fronts(found.f), jnp.asarray(weights.simplex_lattice(20, 2))
    kept = np.asarray(fast(selection.nsga3, 3)(KEY, found.f - found.f.min(0), directions, 20))
    assert sorted(rank[kept]) == sorted(rank)[:20]
    room = np.zeros(40)
    for level in set(rank):
        room[rank == level] = plain.crowding(found.f[rank == level], lambda v: (np.inf, np.inf))
    survivors, _ = fast(selection.nsga2, 2)(KEY, found, 20, context())
    rows = [int(np.flatnonzero((found.x == x).all(1))[0]) for x in np.asarray(survivors.x)]
    assert sorted(rank[rows]) == sorted(rank)[:20]
    last, wanted = sorted(rank)[19], plain.first(20, rank, -room)
    if rank[3] != last:  # The two copies differ in room, and cannot be told apart by x.
        np.testing.assert_allclose(
            *(sorted(room[r][rank[r] == last]) for r in (rows, wanted)), rtol=1e-5
        )


def test_nsga3_takes_the_nearest_solution_of_each_empty_niche():
    t = np.random.default_rng(0).permutation(np.linspace(0, 1, 41))
    kept = selection.nsga3(
        KEY, jnp.column_stack([t, 9 * (1 - t)]), jnp.asarray(weights.simplex_lattice(5, 2)), 5
    )
    np.testing.assert_allclose(np.sort(t[kept]), [0, 0.25, 0.5, 0.75, 1])
