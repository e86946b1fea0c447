"""`algorithm.run`: a whole run as a pure function, by the same method as `minimize`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmmo as mmo
from tests.helpers import quick

pytestmark = pytest.mark.usefixtures("quick_compiler")
KEY, MMF1, SMALL = jax.random.key(3), mmo.problems.get("MMF1"), mmo.MOEAD(pop_size=12)


class Counter(mmo.Algorithm):
    """Proposes seven points in each of two turns. Its answer's x is the evaluations it has seen."""

    def turns(self, n_obj):
        return 2

    def propose(self, key, population, context):
        return jnp.zeros((7, 1)), population

    def select(self, key, population, children, context):
        return population._replace(x=jnp.full_like(population.x, context.spent))


def test_run_step_minimize_and_ask_tell_spend_the_same_budget():
    problem, algorithm = mmo.Problem(lambda x: x, [0], [1000]), Counter(pop_size=5)
    run = quick.jit(lambda budget: algorithm.run(KEY, problem, budget).x[0, 0])
    step = quick.jit(algorithm.step)
    for budget, spent in ((19, 19), (32, 19), (33, 33), (100, 89)):
        state = algorithm.init(KEY, problem, budget)
        for _ in range(8):
            state = step(state, problem)
        found = mmo.minimize(problem, algorithm, evaluations=budget)
        assert run(budget) == state.evaluations == found.evaluations == spent
    # Every point of `Counter` is the same, and would be paid for only once.
    driven = mmo.AskTell(MMF1, mmo.NSGA2(pop_size=14), evaluations=100)
    while not driven.done:
        driven.tell(np.array(driven.ask()))
    assert driven.result().evaluations == 98


def test_a_key_gives_the_run_of_that_seed():
    initial = np.array([[2.0, 0.5]])
    found = mmo.minimize(MMF1, SMALL, evaluations=130, seed=3, initial=initial)
    answer = SMALL.run(KEY, MMF1, 130, initial)
    assert isinstance(answer, mmo.algorithms.Answer)
    np.testing.assert_allclose(answer.x, found.x, atol=1e-4)
    np.testing.assert_array_equal(answer.mask, found.mask)


@pytest.mark.thorough
def test_atlas_is_fitted_to_a_small_budget_as_in_minimize():
    """Without that, its IGD here is about 1.4."""
    problem, atlas = mmo.problems.get("ZDT1"), mmo.Atlas()
    run = quick.jit(lambda key: atlas.run(key, problem, evaluations=500))
    answers = [run(jax.random.key(seed)) for seed in range(5)]
    ours = [mmo.metrics.igd(answer.f, problem.pareto_front(), answer.mask) for answer in answers]
    theirs = mmo.minimize(problem, atlas, evaluations=500, seeds=5).scores(["igd"])["igd"]
    assert np.median(ours) < min(0.06, 1.5 * np.median(theirs))


def bowls(x, centre):
    return jnp.stack([((x - centre) ** 2).sum(), ((x - centre) ** 2).sum() + x[0] - centre[0]])


CENTRED = mmo.Problem(bowls, [-2, -2], 2, data=np.zeros(2))


@pytest.mark.parametrize(
    "instance",
    [
        lambda centre: CENTRED.replace(data=centre),
        lambda centre: mmo.Problem(bowls, [-2, -2], 2, data=centre),
        lambda centre: mmo.Problem(lambda x: bowls(x, centre), [-2, -2], 2),
    ],
    ids=["replace", "data", "closure"],
)
def test_instances_of_a_problem_are_solved_inside_a_users_jit_and_vmap(instance):
    centres = np.random.default_rng(0).uniform(-1, 1, (5, 2))
    with jax.checking_leaks():
        answers = quick.jit(jax.vmap(lambda c: SMALL.run(KEY, instance(c), 3000)))(centres)
    np.testing.assert_allclose(np.median(answers.x[..., 1], 1), centres[:, 1], atol=0.1)


def test_the_algorithms_numbers_can_be_mapped_over():
    def run(f):
        de = mmo.operators.DifferentialEvolution(f=f)
        return mmo.NSGA2(pop_size=8, variation=de, p_m=0).run(KEY, MMF1, 80).x

    unmoved, moved = np.array(quick.jit(jax.vmap(run))(jnp.array([0.0, 0.5])))
    first = np.array(mmo.NSGA2(pop_size=8).sample(KEY, MMF1))
    is_first = [np.isclose(x[:, None], first).all(-1).any(-1).all() for x in (unmoved, moved)]
    assert is_first == [True, False]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SMALL.run(KEY, MMF1, 5), "below the first population"),
        (lambda: SMALL.run(KEY, MMF1, 1.5), "evaluations must be a whole number"),
        (lambda: SMALL.run(0, MMF1, 100), r"such as jax.random.key\(0\)"),
        (lambda: SMALL.run(jax.random.split(KEY), MMF1, 100), "one JAX random key"),
        (lambda: SMALL.run(KEY, "MMF1", 100), "problems.get"),
        (lambda: SMALL.run(KEY, MMF1, 100, np.zeros((13, 2))), r"shape \(n, 2\) with n at most 12"),
        (lambda: SMALL.run(KEY, mmo.Problem.black_box(sum, [0], 1, n_obj=1), 100), "black box"),
        (lambda: jax.jit(mmo.Atlas().run)(KEY, MMF1, 500), "evaluations cannot be traced"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(mmo.InputError, match=message):
        call()


class Fitted(mmo.NSGA2):
    def fitted(self, problem, evaluations, given=0):
        return self.replace(pop_size=evaluations // 10 + given)


def test_run_fits_the_algorithm_to_its_budget_and_its_starting_points():
    answer = jax.eval_shape(lambda: Fitted().run(KEY, MMF1, 200, np.full((2, 2), 1.0)))
    assert answer.x.shape == (22, 2)


def test_run_starts_from_designs_as_minimize_does():
    space = {"a": mmo.Real(0, 1), "n": mmo.Integer(0, 9)}
    problem = mmo.Problem(lambda v: (v["a"] - 0.25) ** 2 + (v["n"] - 7) ** 2, space=space)
    answer = mmo.NSGA2(pop_size=4).run(KEY, problem, 4, initial=[{"a": 0.25, "n": 7}])
    assert answer.x[answer.mask].tolist() == [[0.25, 7]]
