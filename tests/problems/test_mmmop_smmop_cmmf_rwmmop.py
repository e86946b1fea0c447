"""MMMOP, SMMOP, CMMF and RWMMOP."""

import jax
import numpy as np
import pytest

import jaxmmo as mmo
from jaxmmo.problems import views
from jaxmmo.problems.suites import cmmf

pytestmark = pytest.mark.usefixtures("quick_compiler")
outcome = jax.jit(mmo.Problem.outcome)


MEANS = {
    "MMMOP": "89.17385 1.015148 1.332095 130.0841 132.5771 273.1762",
    "SMMOP": "1.587609 2.028547 2.094549 0.8124313 1.094856 0.8575055 2.033276 1.968203",
    "CMMF": """0.8861539 1.171226 0.9412989 0.7575722 0.7990547 1.191628 0.8353933 2.008812 5.098463
        1.452535 2.5739 1.758337 1.268659 1.487774 1.902139 5.176244 1.054168""",
}
"""Mean objective plus mean violation at 50 fixed points. These are our own values, from the code
that agreed to 1e-12 with PlatEMO's, run in Octave."""


@pytest.mark.parametrize("suite", MEANS)
def test_values_and_violations_stay_as_they_were_checked(suite):
    with jax.enable_x64():
        for number, wanted in enumerate(MEANS[suite].split(), 1):
            problem = mmo.problems.get(f"{suite}{number}")
            unit = np.outer(np.arange(1, 51), np.sqrt(np.arange(problem.n_var) + 2.3)) % 1
            x = problem.lower + unit * (problem.upper - problem.lower)
            f, g = outcome(views.for_compilation(problem), x)
            violation = 0 if g is None else np.maximum(g, 0).sum(1).mean()
            assert f.mean() + violation == pytest.approx(float(wanted), rel=1e-6), problem.name


def test_every_traced_curve_is_a_subset():
    assert tuple(len(cmmf._curves(i)) for i in range(17)) == cmmf._SUBSETS
    circle = mmo.problems.get("CMMF5").pareto_set(400)
    np.testing.assert_allclose(np.linalg.norm(circle, axis=1), 0.8, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "given", "subsets"),
    [
        ("MMMOP4", {"n_var": 7, "k_a": 2, "d": 3}, 9 * 4),
        ("MMMOP6", {"n_var": 6}, 4 * 4),
        ("SMMOP8", {"subsets": 6}, 6),
    ],
)
def test_other_sizes_reach_the_sphere(name, given, subsets):
    problem = mmo.problems.get(name, n_obj=3, **given)
    assert len(problem.local_subsets) == subsets
    np.testing.assert_allclose(np.linalg.norm(problem.pareto_front(500), axis=1), 1, atol=1e-3)


def test_the_antenna_against_its_whole_pattern():
    x = np.random.default_rng(0).uniform(0.2, 1, (20, 8))
    angles = np.arange(0, 180.1, 0.25)
    waves = np.exp(1j * np.pi * np.outer(np.arange(8), np.cos(np.radians(angles))))
    level = 20 * np.log10(abs(x @ waves) / x.sum(1, keepdims=True))
    wanted = level[:, abs(angles - 90) > 15].max(1), abs(level[:, [160, 560]] + 60).max(1)
    np.testing.assert_allclose(mmo.problems.get("RWMMOP4").evaluate(x).T, wanted, atol=1e-2)


def test_weapons_are_limited_by_stock_and_reach_their_front():
    problem, x = mmo.problems.get("RWMMOP9"), np.zeros((2, 36))
    x[0, [0, 1]], x[1, 26] = 3, 1
    f, g = problem.outcome(x)
    np.testing.assert_allclose(f, [[-12 * (1 - 0.15**3) - 10 * 0.8, 24], [-9 * 0.45, 1]], rtol=1e-6)
    assert g[0].tolist() == [-2, -4, -5, -5, -5, -5]
    np.testing.assert_allclose(problem.pareto_front()[1], f[1], rtol=1e-6)
