"""A user's JAX function that is compiled apart from the algorithm."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmmo as mmo
from jaxmmo.runner import stored_programs
from jaxmmo.runner.compiled import separate_evaluator

pytestmark = pytest.mark.usefixtures("quick_compiler")
SMALL = mmo.MOEAD(pop_size=12)


def bowls(centre):
    def objectives(x):
        return jnp.stack([(x**2).sum(), ((x - centre) ** 2).sum()])

    return mmo.Problem(objectives, [-2, -2], [2, 2])


@pytest.fixture
def compiled(monkeypatch):
    """The names of the programs that are built during the test."""
    names, add = [], stored_programs.ProgramSet.add
    monkeypatch.setattr(
        stored_programs.ProgramSet,
        "add",
        lambda self, name, *args, **kw: names.append(name) or add(self, name, *args, **kw),
    )
    return names


def test_an_edit_compiles_only_the_function_and_the_new_one_is_solved(compiled):
    mmo.minimize(bowls(1.0), SMALL, evaluations=120)
    compiled.clear()
    found = mmo.minimize(bowls(-1.5), SMALL, evaluations=1200)
    assert compiled == ["evaluate_first", "evaluate"]
    assert found.x.min() < -1.2 and found.x.max() < 0.3
    np.testing.assert_allclose(found.f, bowls(-1.5).evaluate(found.x), atol=1e-5)


def test_other_bounds_of_named_variables_do_not_compile_the_algorithm_again(compiled):
    for upper in (10, 1000):
        compiled.clear()
        space = {"a": mmo.Real(1, upper, log=True), "b": mmo.Choice([0.1, 0.7, 5])}
        problem = mmo.Problem(lambda d: jnp.stack([d["a"], d["b"] / d["a"]]), space=space)
        found = mmo.minimize(problem, SMALL, evaluations=120)
        assert set(found.x[:, 1]) <= {*np.float32([0.1, 0.7, 5])}
        assert upper / 100 < found.x[:, 0].max() <= upper
        np.testing.assert_allclose(found.f, problem.evaluate(found.x), rtol=1e-5)
    assert compiled == ["evaluate_first", "evaluate", "decode"]


def test_a_long_call_is_compiled_as_one_program(compiled, monkeypatch):
    monkeypatch.setattr(separate_evaluator, "MAX_EVALUATIONS", 200)
    mmo.minimize(bowls(0.25), SMALL, evaluations=120, seeds=2)
    assert compiled == ["start", "advance", "finish"]


def test_with_many_variables_a_shorter_call_counts_as_long(compiled, monkeypatch):
    monkeypatch.setattr(separate_evaluator, "MAX_EVALUATIONS", 200)
    problem = mmo.Problem(lambda x: jnp.stack([x.sum(), -x[0]]), [0] * 32, [1] * 32)
    mmo.minimize(problem, SMALL, evaluations=120)
    assert compiled == ["start", "advance", "finish"]


def noisy_with_everything():
    def objectives(x, key):
        return jnp.stack([x[0], -x[1]]) + 0.1 * jax.random.normal(key, (2,))

    options = {"constraints": lambda x: 0.5 - x.sum(), "features": lambda x: x[:1], "maximize": [1]}
    return mmo.Problem(objectives, [0, 0], [1, 1], noisy=True, **options)


@pytest.mark.parametrize(
    ("make", "algorithm"),
    [(lambda: bowls(1.0), SMALL.replace(update="sequential")), (noisy_with_everything, SMALL)],
)
def test_both_ways_take_the_same_steps(make, algorithm, monkeypatch):
    """The runs are too short for rounding to part them, and their noise is the same."""
    options = {"evaluations": 120, "seeds": [3, 4], "initial": [[0.5, 0.25]]}
    apart = mmo.minimize(make(), algorithm, **options)
    monkeypatch.setattr(separate_evaluator, "MAX_EVALUATIONS", 0)
    together = mmo.minimize(make(), algorithm, **options)
    for name in ("x", "f", "violation", "mask", "evaluations"):
        np.testing.assert_allclose(getattr(apart, name), getattr(together, name), atol=1e-4)


def test_a_checkpoint_of_one_way_carries_on_in_the_other(monkeypatch, tmp_path):
    whole = mmo.minimize(bowls(0.25), SMALL, evaluations=180)
    for budget, limit in ((60, 10**6), (120, 0), (180, 10**6)):
        monkeypatch.setattr(separate_evaluator, "MAX_EVALUATIONS", limit)
        resumed = mmo.minimize(bowls(0.25), SMALL, evaluations=budget, checkpoint=tmp_path)
    np.testing.assert_allclose(resumed.x, whole.x, atol=1e-4)


def test_an_algorithm_that_calls_the_function_itself_keeps_it():
    class Checked(mmo.MOEAD):
        def answer(self, state, problem):
            answer = super().answer(state, problem)
            return answer._replace(f=problem.evaluate(answer.x) + 100)

    assert mmo.minimize(bowls(1.0), Checked(pop_size=12), evaluations=24).f.min() >= 100


@pytest.mark.thorough
def test_both_ways_give_atlas_the_same_quality(monkeypatch):
    built_in = mmo.problems.get("MMF1")
    problem = mmo.Problem(built_in.evaluate, built_in.lower, built_in.upper)

    def mean_igdx():
        found = mmo.minimize(problem, mmo.Atlas(pop_size=40), evaluations=3000, seeds=16)
        return float(mmo.metrics.igdx(found.x, built_in.pareto_set(500), found.mask).mean())

    apart = mean_igdx()
    monkeypatch.setattr(separate_evaluator, "MAX_EVALUATIONS", 0)
    assert apart == pytest.approx(mean_igdx(), rel=0.1)
