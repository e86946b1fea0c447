"""The values and Pareto sets of the suites whose Pareto sets are known."""

import re

import jax
import numpy as np
import pytest
from pymoo.problems import get_problem
from scipy.spatial import KDTree

import jaxmmo as mmo
from jaxmmo import problems
from jaxmmo.problems import views
from tests.helpers import plain


def from_file_name(stem):
    if sizes := re.fullmatch(r"multi-polygon_m(\d+)_d(\d+)", stem):
        return problems.get("multi-polygon", n_obj=int(sizes[1]), n_var=int(sizes[2]))
    return problems.get(stem)


def values(problem, x):
    return np.asarray(jax.jit(mmo.Problem.evaluate)(views.for_compilation(problem), x))


@pytest.mark.parametrize("x64", [True, False])
def test_values_match_the_matlab_reference(reference, x64):
    """The reference values are from Wenhua-Li/ComparativeStudyofMMOP, run in Octave."""
    paths = sorted((reference / "problem_values").glob("*.csv"))
    assert len(paths) == 51
    with jax.enable_x64(x64):
        for path in paths:
            problem, table = from_file_name(path.stem), np.loadtxt(path, delimiter=",", skiprows=1)
            found, expected = values(problem, table[:, : problem.n_var]), table[:, problem.n_var :]
            assert found.dtype == (np.float64 if x64 else np.float32)
            tolerance = {"rtol": 0, "atol": 1e-9} if x64 else {"rtol": 5e-5, "atol": 1e-4}
            np.testing.assert_allclose(found, expected, **tolerance, err_msg=path.stem)


def test_pareto_sets_match_the_matlab_reference(reference):
    """Each set lies near the other, so ours has no part missing and none extra."""
    paths = sorted((reference / "pareto_sets").glob("*.npz"))
    assert len(paths) == 31
    for path in paths:
        theirs, ours = np.load(path)["x"], problems.get(path.stem).pareto_set()
        assert np.quantile(KDTree(ours).query(theirs)[0], 0.98) < 0.004, path.stem
        spacing = KDTree(np.unique(theirs, axis=0)).query(theirs, 2)[0].max()
        assert KDTree(theirs).query(ours)[0].max() < 1.1 * spacing, path.stem


@pytest.mark.parametrize(
    "name", [name for name in problems.names() if not name.startswith(("WFG", "MW", "RE", "RW"))]
)
def test_global_subsets_are_non_dominated_and_local_ones_are_dominated(name):
    """Each point is compared with the Pareto set, perturbed copies of it and random points."""
    problem = problems.get(name.lower())
    subsets = problem.pareto_subsets(1500)
    x = np.concatenate(subsets)
    assert ((x >= problem.lower - 1e-6) & (x <= problem.upper + 1e-6)).all()
    rng, span = np.random.default_rng(0), problem.upper - problem.lower
    perturbed = np.clip(x + rng.normal(0, 0.01, x.shape) * span, problem.lower, problem.upper)
    candidates = np.concatenate([x, perturbed, problem.lower + rng.random(x.shape) * span])
    f, g = jax.jit(mmo.Problem.outcome)(views.for_compilation(problem), candidates)
    feasible = np.ones(len(f), bool) if g is None else np.max(g, 1) <= 0
    assert feasible[: len(x)].all()
    f = np.asarray(f)[feasible]
    # With a row for each objective, NumPy takes the minimum several times faster.
    columns = np.ascontiguousarray((f / np.ptp(f[: len(x)], axis=0)).T)
    dominated_by = np.array([(columns[:, [i]] - columns).min(0).max() for i in range(len(x))])
    parts = np.split(dominated_by, np.cumsum([len(s) for s in subsets])[:-1])
    for part, local in zip(parts, problem.local_subsets, strict=True):
        assert np.median(part) > 2e-3 if local else np.quantile(part, 0.98) < 0.015


@pytest.mark.parametrize("name", [n for n in problems.names() if n.startswith(("ZDT", "DTLZ"))])
def test_classic_problems_match_pymoo(name):
    with jax.enable_x64():
        ours = problems.get(name)
        theirs = get_problem(name.lower(), n_var=ours.n_var)
        np.testing.assert_array_equal([ours.lower, ours.upper], [theirs.xl, theirs.xu])
        x = np.random.default_rng(0).uniform(ours.lower, ours.upper, (50, ours.n_var))
        np.testing.assert_allclose(values(ours, x), theirs.evaluate(x), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("m", [3, 4])
def test_twfg4_is_a_power_of_wfg4(m):
    with jax.enable_x64():
        ours, scale = problems.get("tWFG4", n_obj=m, curvature=3), 2 * np.arange(1, m + 1)
        theirs = get_problem("wfg4", n_var=m + 4, n_obj=m, k=2 * (m - 1))
        y = np.random.default_rng(0).random((50, m))
        # pymoo needs four position variables or more, and a repeated variable changes no mean.
        spread = np.column_stack([np.repeat(y[:, :-1], 2, 1), *[y[:, -1]] * (6 - m)])
        expected = scale * (theirs.evaluate(spread * theirs.xu) / scale) ** 3
        np.testing.assert_allclose(values(ours, y * ours.upper), expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("name", "subsets", "local"),
    [
        ("SYM-PART", 9, 0),
        ("Omni-test", 27, 0),
        ("MMF16_l3", 4, 2),
        ("IDMPM2T4_e", 7, 6),
        ("IDMPM3T4_e", 8, 6),
        ("MMDMP-size", 4, 3),
    ],
)
def test_subset_counts(name, subsets, local):
    flags = problems.get(name).local_subsets
    assert (len(flags), sum(flags)) == (subsets, local)


def test_mmdmp_gives_the_distance_to_the_nearest_place_of_each_kind():
    rng = np.random.default_rng(0)
    places, x = {"shop": rng.random((3, 2)), "stop": rng.random((7, 2))}, rng.random((2, 5, 2))
    expected = np.stack([plain.distances(x.reshape(-1, 2), p).min(1) for p in places.values()], -1)
    np.testing.assert_allclose(
        problems.mmdmp(places).evaluate(x), expected.reshape(2, 5, 2), rtol=1e-5
    )


def test_multi_polygon_takes_more_than_100_variables():
    problem = problems.get("multi-polygon", n_var=400)
    assert problem.pareto_set(400).shape[1] == 400
    assert problem.evaluate(np.zeros(400)) == pytest.approx([200**0.5] * 6)
