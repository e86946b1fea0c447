"""Permutations, angles and nested spaces in a run, and a problem's `repair` and `features`."""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmmo as mmo
from tests.helpers.small_runs import BOX, bowls

pytestmark = pytest.mark.usefixtures("quick_compiler")
NSGA2 = mmo.NSGA2(pop_size=20)
LEGS = np.random.default_rng(0).uniform(size=(2, 6, 6))
PRICES = np.random.default_rng(1).uniform(size=(12, 2))


def problem_of(kind, fn, *box, **options):
    """`fn(x, xp)` as a JAX function or as a black box. So are any `repair` and `features`."""
    xp = jnp if kind == "jax" else np
    for name in {"repair", "features"} & set(options):
        options[name] = lambda design, given=options[name]: given(design, xp)
    if kind == "jax":
        return mmo.Problem(lambda x: fn(x, xp), *box, **options)
    return mmo.Problem.black_box(lambda x: fn(x, xp), *box, n_obj=2, **options)


either_kind = pytest.mark.parametrize("kind", ["jax", "black box"])


def path_lengths(order, xp):
    return xp.asarray(LEGS)[:, order[:-1], order[1:]].sum(1)


def non_dominated(x, f):
    is_dominated = ((f[:, None] >= f).all(-1) & (f[:, None] > f).any(-1)).any(1)
    return sorted(map(tuple, x[~is_dominated]))


@either_kind
def test_every_optimal_order_is_found_and_listed_once(kind):
    every = np.array(list(itertools.permutations(range(6))))
    optimal = non_dominated(every, np.array([path_lengths(order, np) for order in every]))
    problem = problem_of(kind, path_lengths, space=mmo.Permutation(6))
    result = mmo.minimize(problem, mmo.NSGA2(pop_size=40), evaluations=3000)
    assert sorted(map(tuple, result.x[result.mask])) == optimal


def test_a_black_box_tries_each_order_once_and_then_stops():
    problem = problem_of("black box", path_lengths, space=mmo.Permutation(4))
    result = mmo.minimize(problem, NSGA2, evaluations=1000)
    assert (result.stopped_by, result.evaluations) == ("exhausted", 24)


def test_every_optimal_way_to_pick_four_items_is_found():
    every = np.array(
        [np.isin(range(12), picked) for picked in itertools.combinations(range(12), 4)]
    )
    problem = mmo.Problem(
        lambda x: x @ PRICES, [0] * 12, 1, integer=True, equalities=lambda x: x.sum() - 4
    )
    result = mmo.minimize(problem, NSGA2, evaluations=2000)
    assert sorted(map(tuple, result.x[result.mask])) == non_dominated(every, every @ PRICES)


def test_an_answer_lists_no_design_twice_although_moead_holds_copies():
    result = mmo.minimize("MMF1", mmo.MOEAD(pop_size=20), evaluations=100, seeds=3)
    assert not result.mask.all()
    for run in result:
        assert len(np.unique(run.x, axis=0)) == run.mask.sum()


def near_north(design, xp):
    """The Pareto set runs from 350° through 0° to 10°, with the second angle at 0°."""
    a, b = xp.deg2rad(design)
    return 2 - xp.cos(a + xp.deg2rad(xp.array([10, -10]))) - xp.cos(b)


@either_kind
def test_a_search_crosses_the_end_of_an_angles_range(kind):
    problem = problem_of(kind, near_north, space=mmo.Real(0, 360, periodic=True, shape=2))
    result = mmo.minimize(problem, NSGA2, evaluations=1000, initial=[[365, -90]])
    x = result.x[result.mask]
    assert ((x >= 0) & (x < 360)).all() and np.minimum(x, 360 - x).max() < 12
    assert min((x[:, 0] < 180).sum(), (x[:, 0] > 180).sum()) >= 5
    np.testing.assert_allclose(result.f, problem.evaluate(result.x), atol=1e-6)


class Layer(NamedTuple):
    weight: object
    bias: object


@either_kind
def test_a_function_gets_its_design_in_the_form_of_the_space(kind):
    params = {"layers": [Layer(np.zeros((2, 3)), np.zeros(2)), Layer(np.zeros((1, 2)), None)]}
    space = jax.tree.map(lambda w: mmo.Real(-1, 1, shape=w.shape), params)

    def fn(design, xp):
        first, second = design["layers"]
        return xp.array([first.weight[1, 2] + first.bias[0], second.weight.sum()])

    problem = problem_of(kind, fn, space=space)
    assert problem.variables[5:7] == ("layers.0.weight[1,2]", "layers.0.bias[0]")
    x = np.arange(10) / 16
    design = problem.design(x)
    assert jax.tree.structure(design) == jax.tree.structure(params)
    assert problem.evaluate(design).tolist() == problem.evaluate(x).tolist() == [11 / 16, 17 / 16]
    assert problem.evaluate([design, design]).shape == (2, 2)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: mmo.Real(1, 9, log=True, periodic=True), "both log"),
        (lambda: mmo.Real(1, 1, periodic=True), "needs a period"),
        (lambda: mmo.Permutation(0), "size"),
        (lambda: mmo.Permutation([1, 2]), "size"),
        (lambda: mmo.Problem(sum, space={"a": {"b": (0, 1)}}), r"space\['a'\]\['b'\]\[0\]"),
        (lambda: mmo.Problem(jnp.sin, *BOX, repair=3), "repair must be a function"),
        (lambda: mmo.Problem(jnp.sin, *BOX, repair=lambda x: x[:1]), r"of shape \(2,\)"),
        (lambda: mmo.Problem(jnp.sin, *BOX, repair=lambda x: 3 * x), "not in the problem's space"),
        (lambda: mmo.Problem.black_box(bowls, *BOX, n_obj=2, repair=lambda x: None), "None"),
        (
            lambda: mmo.Problem.black_box(bowls, *BOX, n_obj=2, features=lambda x: x[x > 0]),
            "length",
        ),
        (lambda: mmo.Problem(jnp.sin, space=mmo.Permutation(3), repair=lambda o: o // 2), "space"),
    ],
)
def test_a_mistake_is_refused_when_the_problem_is_built(build, message):
    with pytest.raises(mmo.InputError, match=message):
        build()


@either_kind
def test_every_evaluated_point_is_repaired_the_first_ones_too(kind):
    def fn(design, xp):
        is_repaired = (abs(design["shares"].sum() - 1) < 1e-6) & (design["size"] > 3)
        return xp.where(is_repaired, design["shares"][0] * xp.array([1, -1]), xp.nan)

    space = {"shares": mmo.Real(0.01, 1, shape=3), "size": mmo.Choice([1.6, 2.5, 3.2])}

    def repair(design, xp):
        shares = design["shares"] - 0.01 + 1e-4
        return {"shares": 0.01 + 0.97 * shares / shares.sum(), "size": 3.2}

    problem = problem_of(kind, fn, space=space, repair=repair)
    initial = [{"shares": [1, 1, 1], "size": 1.6}]
    result = mmo.minimize(problem, NSGA2, evaluations=200, initial=initial)
    assert result.failures == 0
    np.testing.assert_array_equal(result.f, result.x[:, :1] * [1, -1])


def test_repair_and_features_get_the_data_if_they_take_it():
    problem = mmo.Problem(
        lambda x, data: x,
        *BOX,
        data=0.5,
        repair=lambda x, least: jnp.maximum(x, least),
        features=lambda x: x.sum(),
    )
    first = NSGA2.sample(jax.random.key(0), problem.replace(data=1.5))
    assert first.min() == 1.5 and problem.n_features == 1


@either_kind
def test_niches_are_formed_in_the_features(kind):
    """Every x2 is as good as any other, and the feature changes only in a tenth of its range."""

    def fn(x, xp):
        return xp.array([x[0], 1 - x[0]])

    problem = problem_of(kind, fn, [0, 0], [1, 1], features=lambda x, xp: xp.minimum(x[1], 0.1))
    result = mmo.minimize(problem, mmo.algorithms.get("CPDEA", pop_size=20), evaluations=400)
    assert (result.x[result.mask, 1] < 0.1).mean() > 0.5
    np.testing.assert_allclose(result.features[:, 0], np.minimum(result.x[:, 1], 0.1), rtol=1e-6)


def test_a_black_boxs_features_are_computed_once_for_each_design():
    seen = []
    problem = mmo.Problem.black_box(bowls, *BOX, n_obj=2, features=lambda x: seen.append(x) or x)
    seen.clear()
    mmo.minimize(problem, NSGA2, evaluations=100, callback=lambda run: None)
    assert len(np.unique(seen, axis=0)) == len(seen) == 100


def test_ask_and_tell_keeps_the_points_that_the_user_repaired(tmp_path):
    problem = mmo.Problem.black_box(None, *BOX, n_obj=2)

    def new_loop():
        return mmo.AskTell(problem, NSGA2, evaluations=80, checkpoint=tmp_path)

    loop = new_loop()
    first = np.abs(loop.ask())
    loop.tell(bowls(first), x=first)
    asked = loop.ask()
    for wrong, message in (
        (first, "told already"),
        (abs(asked[:5]) + 0.1, "asked="),
        (9 + asked, "x1"),
    ):
        with pytest.raises(mmo.InputError, match=message):
            loop.tell(bowls(wrong), x=wrong)
    loop.tell(bowls(abs(asked[:5]) / 2), x=abs(asked[:5]) / 2, asked=asked[:5])

    loop = new_loop()
    np.testing.assert_array_equal(loop.ask(), asked[5:])
    while not loop.done:
        x = np.abs(loop.ask()) / 2
        loop.tell(bowls(x), x=x)
    result = loop.result()
    assert (result.x >= 0).all() and (result.log()[["x1", "x2"]] >= 0).all(axis=None)
    np.testing.assert_array_equal(result.f, bowls(result.x))


def test_a_discrete_point_that_is_told_twice_is_not_taken_for_a_repair():
    loop = mmo.AskTell(mmo.Problem.black_box(None, space=mmo.Permutation(6), n_obj=2), NSGA2)
    first = loop.ask(1)
    loop.tell([[0, 0]], x=first)
    loop.ask(1)
    with pytest.raises(mmo.InputError, match="told already"):
        loop.tell([[0, 0]], x=first)


def test_a_discrete_problem_whose_variables_are_all_fixed_stays_in_its_box():
    problem = mmo.Problem(lambda x: -x, [3, 3], [3, 3], integer=True)
    result = mmo.minimize(problem, NSGA2, evaluations=60)
    assert result.x[result.mask].tolist() == [[3, 3]]


def test_new_data_gives_the_features_a_new_scale_and_length():
    problem = mmo.Problem(lambda x, d: x, *BOX, data=np.ones(3), features=lambda x, d: x[0] * d)
    replaced = problem.replace(data=np.full(5, 1000.0))
    assert replaced.n_features == 5
    assert replaced.feature_scale.span == pytest.approx(1000 * problem.feature_scale.span)
