"""The kernels beneath the newer rivals against their plain twins, and what each rival is for."""

import functools

import jax
import numpy as np
import pytest
from hypothesis import given

import jaxmmo as mmo
from jaxmmo.algorithms.core import steps
from jaxmmo.experiments import baselines
from jaxmmo.kernels import distances, dominance, greedy, truncation
from jaxmmo.kernels.compiler import tuned_jit
from tests.helpers import plain
from tests.helpers.inputs import KEY, points, seeds

fast = functools.cache(lambda fn, *static: tuned_jit(fn, static_argnums=static))


def cube(x):
    return abs(x[:, None] - x).max(-1) < 1.5


@given(seeds)
def test_leaders_and_rounds_of_clearing(seed):
    x, (cost, group, _) = points(seed), points(seed + 1).T.astype(int)
    order, near, marked = np.argsort(cost, kind="stable"), cube(x), np.zeros(len(x), bool)
    for i in order:
        marked[i] = not (marked & near[i] & (group == group[i])).any()
    np.testing.assert_array_equal(fast(greedy.niche_centres)(x, cost, group, 1.5), marked)
    taken, waiting = [], list(order)
    for turn in range(len(x)):
        winners = []
        for i in waiting:
            winners += [i] * (not near[i, winners].any())
        taken, waiting = (
            taken + [(i, turn) for i in winners],
            [i for i in waiting if i not in winners],
        )
    np.testing.assert_array_equal(
        np.transpose(fast(greedy.clearing_rounds, 3)(x, cost, 1.5, 30)), taken[:30]
    )


@given(seeds)
def test_pairs_of_neighbours(seed):
    x = np.random.default_rng(seed).random((21, 2))
    pairs = np.transpose(fast(greedy.pairs_of_neighbours, 2)(KEY, x, 2)).reshape(2, 10, 2)
    for one_round in pairs:
        apart = plain.to_others(x)
        for a, b in one_round:
            assert b == apart[a].argmin()
            apart[:, [a, b]] = np.inf
        assert len(set(one_round.ravel())) == 20


def test_the_nearest_of_some_draws():
    x = np.arange(100.0)[:, None]
    found = fast(distances.nearest_of_random_sample, 3)(KEY, np.zeros((4000, 1)), x, 50)
    drawn = np.random.default_rng(0).integers(0, 100, (4000, 50)).min(1)
    assert np.mean(found) == pytest.approx(drawn.mean(), rel=0.1)


@given(seeds)
def test_loose_and_lenient_dominance_and_repeats(seed):
    f = points(seed)
    lead, later = f[:, None] - f, np.tri(len(f), k=-1, dtype=bool)
    beaten, front, waiting = (lead >= 0).all(-1) & (lead > 1.5).any(-1), 0, np.ones(len(f), bool)
    while (waiting := waiting & (beaten & waiting).any(1)).any():
        front = front + waiting
    np.testing.assert_array_equal(
        fast(dominance.loose_dominance_fronts, 2)(f, np.full(3, 1.5), 45), front
    )
    lead = lead + np.where(later, -1, 1)[..., None]
    beaten = (lead >= 0).all(-1) & (lead > 0).any(-1) & ~np.eye(len(f), dtype=bool)
    np.testing.assert_array_equal(
        fast(dominance.epsilon_raw_fitness)(f, 1.0), beaten @ beaten.sum(0)
    )
    repeats = ((f[:, None] == f).all(-1) & later).any(1)
    np.testing.assert_array_equal(fast(dominance.is_duplicate)(f), repeats)


@given(seeds)
def test_truncation_by_the_nearest(seed):
    x, f = np.random.default_rng(seed).random((2, 30, 2))
    apart, rows = plain.to_others(x) + plain.to_others(f), list(range(30))
    while len(rows) > 12:
        del rows[(np.sort(apart[np.ix_(rows, rows)])[:, :2] @ [1, 1e-3]).argmin()]
    assert (
        list(np.flatnonzero(fast(truncation.truncate_spea2)([x, f], np.ones(30, bool), 12))) == rows
    )


def test_the_analysis_finds_the_variables_that_only_converge():
    def objectives(x):
        g = (x[1] - 0.5) ** 2 + (x[2] - x[0]) ** 2
        return x[0] + g, 1 - x[0] + g

    problem, algorithm = (
        mmo.Problem(objectives, [0] * 3, 1),
        mmo.algorithms.get("TriMOEA-TA&R", pop_size=24),
    )
    state = jax.jit(lambda key: algorithm.init(key, problem, 1000))(jax.random.key(0))
    state = jax.lax.fori_loop(0, 6, lambda _, s: steps.generation(algorithm, problem, s), state)
    assert state.memory.analysis.converging.tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("name", "suite"),
    [
        ("Omni-optimizer", "MMF"),
        ("DN-NSGA-II", "MMF"),
        ("CMMO", "MMF"),
        ("TriMOEA-TA&R", "MMMOP"),
        ("MP-MMEA", "SMMOP"),
    ],
)
def test_a_rival_finds_more_of_the_sets_than_nsga2_on_its_own_ground(name, suite):
    means = baselines.runs(suite).groupby(["algorithm", "problem"]).igdx.mean()
    assert np.log(means[name] / means["NSGA-II"]).mean() < 0
