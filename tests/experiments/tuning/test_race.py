"""The races, the sampling and the importances, on losses that need no runs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxmmo as mmo
from jaxmmo.experiments.tuning import race
from jaxmmo.experiments.tuning.model import Model, Observations
from jaxmmo.experiments.tuning.sampling import Sampler
from jaxmmo.experiments.tuning.space import SearchSpace

FLOATS = SearchSpace(mmo.NSGA2(), dict.fromkeys(["eta_c", "eta_m", "p_c"], mmo.Real(0, 1)))
MIXED = {
    "eta_c": mmo.Real(1, 100, log=True),
    "slots": mmo.Integer(1, 8),
    "pop_size": mmo.Integer(50, 400),
    "scalarizing": mmo.Choice(["tchebycheff", "pbi"]),
}


class Bowl:
    """Noisy losses that are least at (0.8, 0.3, anything), with a large offset on each instance."""

    def __init__(self, rng):
        self.rng, self.all_points, self.made = rng, [np.full(3, 0.1)], {}

    @property
    def runs_made(self):
        return len(self.made)

    def add(self, points, number):
        self.all_points += list(points)
        return list(range(len(self.all_points) - len(points), len(self.all_points)))

    def points(self, trials):
        return np.array(self.all_points)[trials]

    def observations(self):
        trial, instance = np.transpose(list(self.made))
        return Observations(
            np.array(self.all_points), trial, instance, np.array([*self.made.values()])
        )

    def is_refused(self, trial):
        return False

    def regret(self, trial):
        return ((self.all_points[trial][:2] - [0.8, 0.3]) ** 2).sum()

    def losses(self, trials, instances):
        for run in ((t, i) for t in trials for i in instances if (t, i) not in self.made):
            self.made[run] = self.regret(run[0]) + 10 * np.sin(run[1]) + self.rng.normal(0, 0.03)
        return np.array([[self.made[t, i] for i in instances] for t in trials])


def search(runs, n_problems, seed):
    rng = np.random.default_rng(seed)
    bowl, sizes = Bowl(rng), race.plan(runs, 3, n_problems)
    return bowl, race.search(bowl, Sampler(FLOATS, None, rng), runs, sizes, n_problems, rng)


@given(st.integers(race.MIN_RUNS, 500), st.integers(1, 80), st.integers(0, 99))
def test_a_search_keeps_to_its_budget_and_uses_most_of_it(runs, n_problems, seed):
    bowl, elites = search(runs, n_problems, seed)
    assert 0.5 * runs < bowl.runs_made <= runs and len(set(elites)) == len(elites) > 1


def test_a_search_finds_the_optimum_and_spends_little_on_poor_trials():
    for seed in range(5):
        bowl, elites = search(1000, 5, seed)
        runs = np.bincount([trial for trial, _ in bowl.made])
        is_poor = np.array([bowl.regret(trial) > 0.3 for trial in range(1, len(runs))])
        assert bowl.regret(elites[0]) < 0.01 and np.median(runs[1:][is_poor]) == 3


@given(st.integers(0, 10**6))
def test_elimination_is_a_paired_t_test_against_the_best(seed):
    losses = np.random.default_rng(seed).normal(np.arange(6)[:, None] / 3, 1, (6, 7))
    best = losses.mean(1).argmin()
    expected = [
        i != best and stats.ttest_rel(row, losses[best], alternative="greater").pvalue < 0.05
        for i, row in enumerate(losses)
    ]
    assert race.significantly_worse(losses).tolist() == expected


@given(st.integers(1, 20), st.integers(0, 99))
def test_no_more_shapes_are_used_than_allowed(limit, seed):
    space = SearchSpace(mmo.MOEADMM(), MIXED)
    sampler = Sampler(space, limit, np.random.default_rng(seed))
    points = [sampler.first(40)]
    for left in range(5, 0, -1):
        points.append(sampler.near(points[-1][:3], 40, 1 - left / 5, left))
    values = [space.values(point) for point in np.concatenate(points)]
    assert len({(v["slots"], v["pop_size"], v["scalarizing"]) for v in values}) == limit
    assert len({v["eta_c"] for v in values}) > 100 and all(1 <= v["eta_c"] <= 100 for v in values)


def test_the_start_is_a_point_and_parameters_without_effect_are_inactive():
    space = SearchSpace(mmo.MOEADMM(scalarizing="pbi"), MIXED)
    assert space.sets_shape.tolist() == [False, True, True, True]
    assert space.values(space.starting_point()) == space.starting_values()
    assert SearchSpace(mmo.NSGA2(), {"eta_c": mmo.Choice([5, 20])}).starting_point() == 0.75
    choice = mmo.Choice([None, mmo.operators.DifferentialEvolution()])
    ranges = {"variation": choice, "variation.f": mmo.Real(0, 1), "eta_c": mmo.Real(0, 10)}
    space = SearchSpace(mmo.NSGA2(eta_c=7, p_c=0.5), ranges)
    (sbx, in_sbx), (de, in_de) = (space.algorithm_with(space.values([u, 0.3, 0.4])) for u in (0, 1))
    assert (sbx.eta_c, list(in_sbx)) == (4, ["variation", "eta_c"])
    assert (de.variation.f, de.eta_c, list(in_de)) == (0.3, 20, ["variation", "variation.f"])


def observed(true_loss, count, noise):
    """Each trial meets 4 of 12 instances, whose effects are far larger than those of the trials."""
    rng = np.random.default_rng(0)
    points, trial = rng.random((count, 3)), np.arange(count).repeat(4)
    instance = np.concatenate([rng.permutation(12)[:4] for _ in points])
    loss = true_loss(points)[trial] + 100 * np.sin(instance) + rng.normal(0, noise, len(trial))
    return Observations(points, trial, instance, loss)


def test_the_model_is_the_gaussian_process_of_all_the_runs():
    seen = observed(lambda p: np.sin(3 * p[:, 0]), 20, 0.2)
    model = Model(FLOATS, seen)
    *rates, size, offset = np.exp(model._log_parameters)
    distance = np.sqrt(3 * (seen.points[:, None] - seen.points) ** 2 @ rates)
    kernel = size * (1 + distance) * np.exp(-distance) + offset * np.eye(20)
    noise = (
        4
        * (1 - np.mean(1 / np.bincount(seen.instance)[seen.instance[:4]]))
        / model._precision[0, 0]
    )
    of_runs = kernel[np.ix_(seen.trial, seen.trial)] + noise * np.eye(80)
    of_runs += 1e9 * (seen.instance[:, None] == seen.instance)
    expected = kernel[:, seen.trial] @ np.linalg.solve(of_runs, seen.loss)
    np.testing.assert_allclose(model.effects, expected, atol=1e-3)


def test_importances_are_the_shares_of_the_variance_and_pooling_removes_noise():
    seen = observed(lambda p: p @ [2, 0, 1], 100, 0.4)
    model, truth = Model(FLOATS, seen), seen.points @ [2, 0, 1]
    assert model.importances() == pytest.approx([0.8, 0, 0.2], abs=0.07)
    assert np.std(model.effects - truth) < 0.4 * np.std(model.measured - truth)
    assert Model(FLOATS, observed(lambda p: 0 * p[:, 0], 100, 0.4)).importances().max() < 0.25
