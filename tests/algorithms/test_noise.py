"""Noisy problems: each evaluation's key, the stages of re-evaluation, and what is reported."""

import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given

import jaxmmo as mmo
from jaxmmo.algorithms.core import resampling, steps
from jaxmmo.algorithms.core.samples import Samples
from jaxmmo.operators import Population
from tests.helpers.inputs import fast, seeds

pytestmark = pytest.mark.usefixtures("quick_compiler")
SIGMA, BOX, NSGA2 = 0.1, ([-2, -2], [2, 2]), mmo.NSGA2(pop_size=20)


def truth(x):
    """The second objective is maximised. The Pareto set is x2 = 0, with x1 from -0.5 to 0.5."""
    a, b = x[..., 0], x[..., 1]
    return jnp.stack([(a - 0.5) ** 2 + b**2, -((a + 0.5) ** 2) - b**2], -1)


def in_jax(x, key):
    return truth(x) + SIGMA * jax.random.normal(key, (2,))


def in_numpy(x, key):
    a, b = x
    noise = SIGMA * np.random.default_rng(key).normal(size=2)
    return np.array([(a - 0.5) ** 2 + b**2, -((a + 0.5) ** 2) - b**2]) + noise


PROBLEM = mmo.Problem(in_jax, *BOX, noisy=True, maximize=1)
BLACK_BOX = mmo.Problem.black_box(in_numpy, *BOX, n_obj=2, noisy=True, maximize=1)


@given(seeds)
def test_the_sums_give_numpys_means_and_standard_errors_despite_an_offset(seed):
    rng = np.random.default_rng(seed)
    rows, f = rng.integers(0, 5, 40), (1000 + rng.normal(size=(40, 2))).astype(np.float32)
    violation = rng.choice([0, 0.5, np.inf], 40, p=[0.5, 0.4, 0.1]).astype(np.float32)
    designs = Population(np.zeros((4, 1)), np.full((4, 2), 999.0), np.zeros(4))
    means, errors = fast(statistics)(designs, rows, Population(f[:, :1], f, violation))
    for row in range(4):
        own = (rows == row) & np.isfinite(violation)
        if own.sum() > 1:
            values = f[own].astype(float)
            np.testing.assert_allclose(means.f[row], values.mean(0), rtol=1e-6)
            expected = values.std(0, ddof=1) / own.sum() ** 0.5
            np.testing.assert_allclose(errors[row], expected, atol=1e-3)
            assert (means.violation[row] > 0) == ((violation[own] > 0).mean() > 0.5)
        else:
            assert np.isnan(errors[row]).all()


def statistics(designs, rows, results):
    samples = Samples.of(designs).added(rows, results)
    return samples.mean(), samples.standard_error()


@pytest.mark.parametrize("problem", [PROBLEM, BLACK_BOX], ids=["jax", "black box"])
def test_the_values_are_unbiased_and_their_standard_errors_are_right(problem):
    result = mmo.minimize(problem, NSGA2, evaluations=1000, seeds=12)
    errors = (result.f - truth(result.x))[result.mask]
    assert (result.evaluations == 1000).all() and result.samples[result.mask].min() >= 4
    # Without evaluating again, the first would be about -1.5 σ and the second 1.5 σ.
    assert np.abs(errors.mean(0)).max() < SIGMA / 10
    assert 0.85 < (errors**2).mean() / (result.standard_error[result.mask] ** 2).mean() < 1.2
    assert np.abs(result.x[result.mask][:, 1]).mean() < 0.2

    alone = mmo.minimize(problem, NSGA2, evaluations=1000, seed=3)
    np.testing.assert_array_equal(alone.f, result[3].f)


def test_a_black_box_reports_the_mean_of_its_last_evaluations_and_never_reuses_a_key():
    keys = []

    def simulate(x, key):
        keys.append(tuple(key))
        return in_numpy(x, key) + np.array([1e7, 0])

    problem = mmo.Problem.black_box(simulate, *BOX, n_obj=2, noisy=True, maximize=1)
    result = mmo.minimize(problem, NSGA2, evaluations=1000)
    assert len(set(keys)) == len(keys) == 1000
    log = result.log()
    for row in np.flatnonzero(result.mask):
        own = log[(log[["x1", "x2"]] == result.x[row]).all(axis=1)][["f1", "f2"]]
        last = own.tail(result.samples[row])
        assert len(own) > len(last)
        np.testing.assert_allclose(result.f[row], last.mean(), rtol=0, atol=1e-5)
        np.testing.assert_allclose(result.standard_error[row], last.sem(), rtol=1e-3)


@pytest.mark.thorough
def test_the_stages_follow_each_other_and_revising_corrects_the_memory():
    advance = jax.jit(lambda state: steps.generation(NSGA2, PROBLEM, state))
    states = [jax.jit(lambda key: NSGA2.init(key, PROBLEM, 820))(jax.random.key(0))]
    for _ in range(40):
        states.append(advance(states[-1]))
    stages = "".join("SrRE"[state.resampling.stage] for state in states[1:])
    assert stages == "SSSr" * 5 + "S" * 9 + "R" * 4 + "E" * 7

    before, after = (states[i].memory.population for i in (19, 20))
    np.testing.assert_array_equal(before.x, after.x)
    minimised = truth(before.x) * np.array([1, -1])
    assert np.abs(after.f - minimised).mean() < 0.8 * np.abs(before.f - minimised).mean()


def test_the_race_drops_a_lucky_design_and_keeps_one_that_was_meant_to_be_local():
    claimed = [[0, 1], [1, 0], [0.1, 1.1], [0.4, 0.4], [2, 2], [2, 2]]
    real = jnp.array([[0, 1], [1, 0], [0.1, 1.1], [1.5, 1.5], [0.5, 0.5], [1.05, 0.05]])
    designs = Population(jnp.arange(6.0)[:, None], jnp.array(claimed), jnp.zeros(6))
    samples = Samples.of(designs)
    for noise in (-0.01, 0.01):
        samples = samples.added(jnp.arange(6), designs._replace(f=real + noise))
    race = resampling.Resampling.new(designs)
    race = race._replace(samples=samples, is_runner_up=jnp.arange(6) > 3)
    winners = jax.jit(resampling._with_race_winners)(race).samples
    assert winners.designs.x[winners.designs.valid, 0].tolist() == [0, 1, 2, 4]
    assert not winners.n.any()


@pytest.mark.parametrize("problem", [PROBLEM, BLACK_BOX], ids=["jax", "black box"])
def test_a_run_that_is_cut_short_warns_and_resumes_exactly(problem, tmp_path):
    options = {"evaluations": 1000, "every": 1}
    whole = mmo.minimize(problem, NSGA2, **options)
    with pytest.warns(UserWarning, match="lucky draws"):
        early = mmo.minimize(
            problem, NSGA2, checkpoint=tmp_path, callback=lambda r: r.evaluations > 500, **options
        )
    assert np.isnan(early.standard_error).all() and not early.samples.any()
    stop = {"callback": lambda run: run.evaluations > 920}
    mmo.minimize(problem, NSGA2, checkpoint=tmp_path, **stop, **options)
    resumed = mmo.minimize(problem, NSGA2, checkpoint=tmp_path, **options)
    np.testing.assert_array_equal(resumed.f, whole.f)
    np.testing.assert_array_equal(resumed.standard_error, whole.standard_error)

    longer = mmo.minimize(problem, NSGA2, checkpoint=tmp_path, evaluations=2000, every=1)
    assert longer.samples[longer.mask].min() >= 4 and not np.array_equal(longer.x, whole.x)


@pytest.mark.parametrize("evaluations", [40, 60, 100])
def test_a_small_budget_thins_the_answer_so_that_it_can_be_measured(evaluations):
    result = mmo.minimize(PROBLEM, NSGA2, evaluations=evaluations)
    assert result.samples[result.mask].min() >= 6


def test_results_that_come_late_and_in_any_order_count_for_their_own_design():
    loop, waiting = mmo.AskTell(BLACK_BOX, NSGA2, evaluations=1000), []
    while not loop.done:
        waiting += list(loop.ask(7))
        if len(waiting) > 10 or not len(more := loop.ask(1)):
            x = waiting.pop(len(waiting) // 2)
            loop.tell(truth(x), x=x)
        else:
            waiting += list(more)
        while len(waiting) > 12:
            x = waiting.pop(0)
            loop.tell(truth(x), x=x)
    result = loop.result()
    np.testing.assert_allclose(result.f, truth(result.x), atol=1e-5)
    assert result.samples[result.mask].min() >= 2


def test_evaluate_takes_a_key_and_gives_each_point_its_own():
    x, key = np.zeros((2, 2)), jax.random.key(0)
    for problem in (PROBLEM, BLACK_BOX):
        first, again, other = (problem.evaluate(x, key=k) for k in (key, key, None))
        assert (first == again).all() and (first != other).all() and (first[0] != first[1]).all()
    with pytest.raises(mmo.InputError, match="needs a key"):
        jax.jit(PROBLEM.evaluate)(x)
    with pytest.raises(mmo.InputError, match="must take a random key"):
        mmo.Problem(truth, *BOX, noisy=True)


def test_a_black_box_whose_key_means_something_else_keeps_its_default():
    problem = mmo.Problem.black_box(lambda x, key="ab": len(key) * x, *BOX, n_obj=2, noisy=True)
    assert problem.evaluate([1, 2], key=jax.random.key(0)).tolist() == [2, 4]


def test_a_point_that_a_noisy_precheck_turns_away_adds_no_value_to_a_mean():
    problem = mmo.Problem.black_box(
        lambda x, key: 100 + in_numpy(x, key),
        *BOX,
        n_obj=2,
        maximize=1,
        noisy=True,
        constraints=lambda x, key: 0.3 - x[1] + 0.1 * np.random.default_rng(key).normal(size=3)[2],
        precheck=True,
    )
    result = mmo.minimize(problem, NSGA2, evaluations=1000)
    errors = (result.f - 100 - truth(result.x))[result.mask]
    assert result.feasible and len(errors) > 3 and np.abs(errors).max() < 2 * SIGMA


def test_a_time_limit_leaves_most_of_the_time_to_the_search_and_the_end_to_estimating(monkeypatch):
    """The clock moves only when the function is called, and its first call is very slow."""
    now = [0.0]

    def simulate(x, key):
        now[0] += 1 if now[0] else 1000
        return in_numpy(x, key)

    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    problem = mmo.Problem.black_box(simulate, *BOX, n_obj=2, noisy=True, maximize=1)
    for evaluations in (None, 100_000):
        now[0] = 0.0
        result = mmo.minimize(problem, NSGA2, seconds=2000, evaluations=evaluations)
        assert result.stopped_by == "seconds" and result.samples[result.mask].min() > 4
        assert len(result.log().drop_duplicates(["x1", "x2"])) > 0.45 * result.evaluations


def test_a_repair_that_alters_a_design_that_is_measured_again_is_warned_of():
    loop = mmo.AskTell(BLACK_BOX, NSGA2, evaluations=40)
    loop.tell(truth(x := 0.9 * loop.ask()), x=x)
    with pytest.warns(UserWarning, match="asked for again"):
        loop.tell(truth(x := 0.9 * loop.ask()), x=x)
