"""The suites of which only the front, or only its extent, is known: WFG, MW and RE."""

import itertools

import jax
import moocore
import numpy as np
import pytest
from pymoo.problems import get_problem
from scipy.spatial import KDTree
from typer.testing import CliRunner

import jaxmmo as mmo
from jaxmmo import problems
from jaxmmo.cli import app
from jaxmmo.problems import views
from tests.helpers import quick

pytestmark = pytest.mark.usefixtures("quick_compiler")
SIZES = [(f"WFG{i}", m) for i in range(1, 10) for m in (2, 5)] + [
    (f"MW{i}", 4 if i in (4, 8, 14) else 2) for i in range(1, 15)
]
# The objectives from Tanabe & Ishibuchi's code, at the point where variable i is 7.13 × i percent
# of the way along its range.
RE = {
    "RE21": [1499.9131, 0.031351431],
    "RE22": [51.097027, 173.56073],
    "RE23": [5777.3286, 142954.42],
    "RE24": [907.79355, 0.13466264],
    "RE25": [0.58269033, 368746.31],
    "RE31": [55.139997, 8.3439961, 55.039997],
    "RE32": [2.8807901, 0.13283289, 61108.964],
    "RE33": [1.9546537, 4.895027, 0.0],
    "RE34": [1672.2421, 9.091097, 0.088567007],
    "RE35": [2978.8357, 1121.2133, 1.2796332],
    "RE36": [4.9239825, 26.0, 0.21042886],
    "RE37": [0.59591558, 0.29324609, 0.63505602],
    "RE41": [21.618611, 4.2489534, 12.600672, 6.5043671],
    "RE42": [-555.17437, 5199.0996, 6537.7097, 2.1314984],
    "RE61": [67266.326, 124.116, 651561.1, 4776719.8, 38397.12, 0.53588482],
}


def outcome(problem, x):
    return jax.device_get(quick.jit(mmo.Problem.outcome)(views.for_compilation(problem), x))


def points(problem, n):
    """Random points. About a third of their variables are at a bound."""
    unit = np.clip(np.random.default_rng(0).uniform(-0.25, 1.25, (n, problem.n_var)), 0, 1)
    return problem.lower + unit * (problem.upper - problem.lower)


def pymoo_problem(ours):
    scalable = ours.name.startswith("WFG") or ours.n_obj > 2
    return get_problem(
        ours.name.lower(), n_var=ours.n_var, **{"n_obj": ours.n_obj} if scalable else {}
    )


@pytest.mark.parametrize(("name", "n_obj"), SIZES)
def test_values_match_pymoo(name, n_obj):
    with jax.enable_x64():
        ours = problems.get(name, n_obj=n_obj)
        theirs, x = pymoo_problem(ours), points(ours, 200)
        np.testing.assert_array_equal([ours.lower, ours.upper], [theirs.xl, theirs.xu])
        f, g = outcome(ours, x)
    with np.errstate(invalid="ignore"):
        expected = np.hstack(theirs.evaluate(x, return_values_of=["F", "G"]))
    found = f if g is None else np.hstack([f, g])
    comparable = np.isfinite(expected).all(1)  # At a bound, pymoo can take the root of -1e-16.
    assert np.isfinite(found).all() and comparable.sum() > 100
    np.testing.assert_allclose(found[comparable], expected[comparable], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("number", range(2, 10))
def test_wfg_fronts_contain_pymoos_optimal_points(number):
    ours = problems.get(f"WFG{number}", n_obj=2)
    front, theirs = ours.pareto_front(4000), pymoo_problem(ours)
    f = theirs.evaluate(theirs._positional_to_optimal(np.random.default_rng(0).random((300, 4))))
    assert not (f[:, None] + 2e-3 < front).all(-1).any()
    on_front = ~(front[:, None] + 1e-4 < f).all(-1).any(0)
    assert on_front.all() or (number == 2 and on_front.sum() > 50)
    assert np.quantile(KDTree(front).query(f[on_front])[0], 0.9) < 0.01
    np.testing.assert_allclose([front.min(0), front.max(0)], [[0, 0], [2, 4]], atol=1e-9)


def test_wfg1_can_reach_its_front_in_float32():
    problem = problems.get("WFG1", n_obj=2)
    x = np.tile(0.35 * 2 * np.arange(1, 25), (50, 1))
    x[:, :4] = np.linspace(0.2, 1, 50)[:, None] ** 50 * [2, 4, 6, 8]
    assert KDTree(problem.pareto_front()).query(outcome(problem, x)[0])[0].max() < 2e-3


@pytest.mark.parametrize("name", ["MW1", "MW2", "MW3", "MW6", "MW12"])
def test_mw_fronts_match_pymoo(name):
    ours = problems.get(name)
    with np.errstate(divide="ignore"):
        front, theirs = ours.pareto_front(1000), pymoo_problem(ours).pareto_front()
    theirs = theirs[moocore.is_nondominated(theirs)]
    assert KDTree(front).query(theirs)[0].max() < 0.015
    assert KDTree(theirs).query(front)[0].max() < 0.08


def test_mw_fronts_keep_their_isolated_points():
    assert KDTree(problems.get("MW11").pareto_front(200)).query([1, 1])[0] < 1e-6
    assert len(problems.get("MW5").pareto_front(200)) in range(16, 30)


@pytest.mark.parametrize("name", RE)
def test_re_values_and_ideal_points_match_the_authors(name):
    problem = problems.get(name)
    (ideal, nadir), span = np.array(problem.reference.extent), problem.upper - problem.lower
    one = problem.lower + 0.0713 * np.arange(1, problem.n_var + 1) * span
    corners = list(itertools.product(*zip(problem.lower, problem.upper, strict=True)))
    f = outcome(problem, np.vstack([one, corners, points(problem, 50_000)]))[0]
    np.testing.assert_allclose(f[0], RE[name], rtol=2e-4)
    assert np.isfinite(f).all()
    assert (abs(f.min(0) - ideal) < 0.02 * (nadir - ideal)).all()


def test_default_scores_depend_on_what_is_known_of_the_front(tmp_path):
    """RE gets the hypervolume and MW gets IGD, also after loading and on the command line."""
    small = mmo.NSGA2(pop_size=20)
    hatch_cover = mmo.minimize("RE24", small, evaluations=1000)
    scaled = (hatch_cover.f - [60.5, 0]) / [481.608 - 60.5, 44.2819]
    assert hatch_cover.scores() == pytest.approx(
        {"hypervolume": moocore.hypervolume(scaled, ref=1.1)}
    )
    with pytest.raises(mmo.InputError, match="igd needs a known Pareto front"):
        hatch_cover.scores("igd")
    with pytest.warns(UserWarning, match="no feasible"):
        infeasible = mmo.minimize("MW1", small, evaluations=20, seeds=2)
    assert infeasible.scores(["igd", "hypervolume"])["igd"].tolist() == [np.inf] * 2
    assert list(infeasible.scores()) == ["igd", "igd_plus"]
    with pytest.raises(mmo.InputError, match="Pareto set of MW1 is not known$"):
        infeasible.problem.pareto_set()
    for result in (hatch_cover, infeasible):
        result.save(tmp_path / "r.npz")
        loaded = mmo.load(tmp_path / "r.npz")
        assert list(loaded.scores()) == list(result.scores()) and len(loaded.plot().axes) >= 2
    line = "run RE24 --algorithm NSGA-II --pop-size 20 --evaluations 1000"
    assert (
        f"{hatch_cover.scores()['hypervolume']:.4g}" in CliRunner().invoke(app, line.split()).output
    )


@pytest.mark.parametrize(
    ("name", "sizes", "message"),
    [
        ("WFG4", {"k": 5}, "multiple of n_obj - 1 = 2"),
        ("WFG2", {"n_var": 9}, "even n_var - k"),
        ("WFG1", {"n_var": 4}, "n_var must be"),
        ("MW1", {"n_obj": 3}, "MW1 has n_obj = 2"),
    ],
)
def test_invalid_sizes_are_refused(name, sizes, message):
    with pytest.raises(mmo.InputError, match=message):
        problems.get(name, **sizes)
