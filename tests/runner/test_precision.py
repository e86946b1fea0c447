"""Offsets, scales and penalties do not change an answer, or else the user is warned."""

import warnings

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxmmo as mmo
from jaxmmo.algorithms import Answer
from jaxmmo.runner import patience
from jaxmmo.runner.blackbox.scaling import Scaling, violation_on_device
from tests.helpers.small_runs import BOX

pytestmark = pytest.mark.usefixtures("quick_compiler")
SMALL = mmo.NSGA2(pop_size=20)
PARETO_SET = np.column_stack([np.linspace(0, 1, 100), np.zeros(100)])
LARGEST = float(np.finfo(np.float32).max)


def bowls(x, xp=np):
    """The squared distances to (0, 0) and to (1, 0)."""
    return xp.stack([x[0] ** 2 + x[1] ** 2, (x[0] - 1) ** 2 + x[1] ** 2])


def igdx(result):
    return np.mean(mmo.metrics.igdx(result.x, PARETO_SET, result.mask))


def solve(fn, box=BOX, algorithm=SMALL, evaluations=1000, problem=None, **options):
    box = mmo.Problem.black_box(fn, *box, n_obj=2, **problem or {})
    with warnings.catch_warnings(action="error"):
        return mmo.minimize(box, algorithm, evaluations=evaluations, **options)


CHANGES = {
    "offset": lambda f, x: f + 1e9,
    "two offsets": lambda f, x: f + [-1e7, 1e12],
    "tiny": lambda f, x: f * 1e-60,
    "huge": lambda f, x: f * [1e80, 1],
    "tiny with an offset": lambda f, x: f * 1e-9 + 1,
    "largest float32": lambda f, x: [LARGEST] * 2 if x[1] > 0.5 else f,
    "mostly the largest float64": lambda f, x: [1.7e308] * 2 if abs(x[1]) > 0.4 else f,
    "one objective penalised": lambda f, x: [1e300, f[1]] if x[1] > 0.5 else f,
    "tiny with a penalty": lambda f, x: [1, 1] if x[1] > 0.5 else f * 1e-50,
    "offset with a penalty": lambda f, x: [1e30] * 2 if x[1] > 0.5 else f + 1e9,
}


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_a_black_box_may_have_any_offset_scale_or_penalty(change):
    """The Pareto set is found, and the answer has the function's exact values."""
    found = solve(lambda x: change(bowls(x), x))
    assert igdx(found) < 0.05 and not found.failures and found.feasible
    np.testing.assert_array_equal(found.f, [change(bowls(x), x) for x in found.x])


@pytest.mark.thorough
def test_a_penalty_does_not_mislead_the_model_of_a_short_run():
    """Atlas finds the Pareto set in 300 evaluations, although some of them give 1e300."""

    def penalised(x):
        return [1e300] * 2 if x[1] > 0.3 else bowls(x)

    assert igdx(solve(penalised, algorithm=mmo.Atlas(), evaluations=300, seeds=6)) < 0.05


def test_a_maximised_objective_is_shifted_too():
    """The shift takes account of the objective's sign."""
    assert igdx(solve(lambda x: 1e9 + bowls(x) * [-1, 1], problem={"maximize": [0]})) < 0.05


@pytest.mark.filterwarnings("ignore:the range of")
def test_an_offset_that_matters_only_later_is_removed_then_and_the_run_resumes(tmp_path):
    """The resumed run equals an uninterrupted one."""

    def steep(x):  # The first population spans 1e8, and the front only 1.
        return 1e9 + bowls(x) + 1e8 * max(abs(x[1]) - 0.02, 0)

    whole = solve(steep, evaluations=2000)
    assert igdx(whole) < 0.05
    solve(steep, evaluations=1000, checkpoint=tmp_path)
    np.testing.assert_array_equal(solve(steep, evaluations=2000, checkpoint=tmp_path).x, whole.x)


def test_patience_sees_a_gain_beneath_an_offset():
    """The gain is far smaller than float32's steps at that offset."""
    problem, best, x = mmo.Problem.black_box(None, *BOX, n_obj=2), None, PARETO_SET[None]
    for spent, gap in ((100, 0.5), (200, 0.25), (300, 0.25)):
        f = 1e9 + gap + np.stack([x[..., 0], 1 - x[..., 0]], -1)
        best = patience.updated(best, Answer(x, f, np.zeros((1, 100)), None), problem, spent)
    assert best.at.tolist() == [200]


@pytest.mark.parametrize("scale", [1e-60, 1e60])
def test_a_violation_of_any_size_counts(scale):
    """It is taken neither for feasibility nor for a failure."""
    found = solve(lambda x: mmo.Outcome(bowls(x), g=scale * (0.5 - x[0])), evaluations=400)
    assert found.x[:, 0].min() >= 0.5 and not found.failures


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=2, max_size=30))
def test_values_reach_the_device_finite_and_in_order(values):
    """A violation above 0 also stays above 0."""
    f = np.sort(values)[:, None]
    scaling = Scaling.identity(1).fitted(f, [False], np.float32, first=True)
    for told in (scaling.to_device(f, np.float32), violation_on_device(f.clip(0), np.float32)):
        told = told.astype(np.float32)
        assert np.isfinite(told).all() and (np.diff(told, axis=0) >= 0).all()
    assert ((told > 0) == (f > 0)).all()


def test_ordinary_values_are_passed_on_as_they_are():
    """`fitted` returns the very same scaling."""
    f, identity = np.random.default_rng(0).random((50, 2)) * [1, 500] + 3, Scaling.identity(2)
    assert identity.fitted(f, [False, True], np.float32, first=True) is identity


@pytest.mark.parametrize(
    "algorithm",
    [
        SMALL,
        *(
            pytest.param(mmo.algorithms.get(name, pop_size=40), marks=pytest.mark.thorough)
            for name in ("MOEA/D-MM", "K-grid MOEA/D", "CoMMEA", "Atlas")
        ),
    ],
    ids=lambda algorithm: algorithm.title,
)
def test_a_jax_function_may_return_a_huge_penalty(algorithm):
    """The penalised points stay out of the answer, and do not spoil the search."""

    def penalised(x, data):
        return jnp.where(abs(x[1]) > data["width"], data["penalty"], bowls(x, jnp))

    for penalty, width in ((1e10, 0.5), (LARGEST, 0.5), (LARGEST, 0.1)):
        problem = mmo.Problem(penalised, *BOX, data={"penalty": penalty, "width": width})
        found = mmo.minimize(problem, algorithm, evaluations=3000, seeds=3)
        assert found.f.max() < 20 and igdx(found) < 0.06


@pytest.mark.parametrize("precheck", [False, True])
def test_large_feasible_values_are_not_taken_for_penalties(precheck):
    """They are not compared with the small values of infeasible or skipped points."""

    def costs(x):
        return 1e5 * np.array([1 + x[0], 2 - x[0] + x[1]]) * (x[1] <= 0.02)

    limit = {"constraints": lambda x: x[1] - 0.02, "precheck": precheck}
    found = solve(costs, ([0, 0], [1, 1]), evaluations=400, problem=limit)
    assert found.mask.sum() > 15 and np.ptp(found.x[:, 0]) > 0.8  # Copies are listed once.


@pytest.mark.parametrize(
    ("offset", "scale", "is_coarse"),
    [
        (0, 1, False),
        (3, 1, False),
        (1, 1e-9, True),
        (0, 0, True),
        (1e5, 1, True),
        (1e9, 1, True),
        (0, 1e-34, True),
    ],
)
def test_a_jax_function_that_float32_cannot_resolve_is_warned_of(offset, scale, is_coarse):
    """There is one warning for a large offset or a tiny scale, and none otherwise."""
    problem = mmo.Problem(
        lambda x, d: d[0] + d[1] * bowls(x, jnp), *BOX, data=np.float32([offset, scale])
    )
    with warnings.catch_warnings(record=True, action="always") as said:
        mmo.minimize(problem, SMALL, evaluations=400)
    assert ["cannot resolve the objective 'f1'" in str(w.message) for w in said] == [
        True
    ] * is_coarse


@pytest.mark.parametrize(("lowest", "counts"), [(3, False), (50_000, True)])
def test_a_minimum_that_has_converged_or_is_an_exact_count_is_not_warned_of(lowest, counts):
    """Its answer is flat too, but not because of rounding."""

    def bowl(x, d):
        return d[0] + jnp.where(d[1], jnp.floor(30 * x @ x), x @ x)

    problem = mmo.Problem(bowl, *BOX, data=np.float32([lowest, counts]))
    with warnings.catch_warnings(action="error"):
        assert mmo.minimize(problem, SMALL, evaluations=4000).f.max() - lowest < 1e-4


def test_objectives_are_not_shifted_without_normalize_and_the_user_is_warned():
    """The warning names the setting."""
    with pytest.raises(UserWarning, match="normalize=False"):
        solve(lambda x: bowls(x) + 1e9, algorithm=SMALL.replace(normalize=False))


@pytest.mark.filterwarnings("ignore:polish moved no solution")
def test_options_that_float32_would_round_stay_exact():
    """Options that float32 cannot tell apart, and that are not whole, are refused."""
    options = [20_000_001, 20_000_003, 20_000_005]
    problem = mmo.Problem(
        lambda d: mmo.Outcome([20_000_003 - d["c"] + d["x"], 1 - d["x"]], g=d["c"] - 20_000_004),
        space={"c": mmo.Choice(options), "x": mmo.Real(0, 1)},
    )
    np.testing.assert_array_equal(problem.evaluate([[c, 0] for c in options])[:, 0], [2, 0, -2])
    start = [{"c": 20_000_003, "x": 0.5}]
    found = mmo.minimize(problem, SMALL, evaluations=20, initial=start * 20)
    for result in (found, mmo.polish(found, steps=1)):
        assert set(result.x[:, 0]) == set(result.to_pandas().c) == {20_000_003}
    with pytest.raises(mmo.InputError, match="float32 cannot tell the options of 'c' apart"):
        mmo.Problem(lambda d: d["c"], space={"c": mmo.Choice([1 + 1e-9, 1 + 2e-9])})


def test_a_black_box_gets_options_that_even_float64_would_round():
    """It gets each integer exactly as it was given."""
    options = [10**18 + i for i in range(3)]
    problem = mmo.Problem.black_box(
        lambda d: [d["id"] - 10**18, 10**18 - d["id"]], space={"id": mmo.Choice(options)}, n_obj=2
    )
    assert sorted(mmo.minimize(problem, SMALL).log().id) == options


@pytest.mark.thorough
@pytest.mark.parametrize(("offset", "scale"), [(0, 1), (-1e9, 1), (0, 1e-30)])
def test_one_objective_has_the_same_modes_at_any_offset(offset, scale):
    """No point of the first population is feasible, and all three minima are found."""

    def wells(x):  # Two global minima and a local one, in a feasible strip that is hard to hit.
        f = np.min([(x[0] - c) ** 2 + lift for c, lift in ((-1.5, 0), (0, 0.004), (1.5, 0))])
        return mmo.Outcome(offset + scale * f, g=abs(x[1]) - 0.002)

    problem = mmo.Problem.black_box(wells, *BOX, n_obj=1)
    found = mmo.minimize(problem, mmo.Atlas(pop_size=32), evaluations=10_000)
    assert not (found.log().violation[:32] == 0).any()
    places = {(round(mode.representative.x[0], 1), mode.local) for mode in found.modes()}
    assert places >= {(-1.5, False), (0, True), (1.5, False)}  # A stalled descent may add one.
