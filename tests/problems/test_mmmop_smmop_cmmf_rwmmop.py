"""The values and Pareto sets of the MMMOP, SMMOP, CMMF and RWMMOP suites."""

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
that agreed to 1e-12 with the MATLAB code that docs/problems.md names, run in Octave."""


@pytest.mark.parametrize("suite", MEANS)
def test_objectives_and_violations_match_recorded_values(suite):
    with jax.enable_x64():
        for number, expected in enumerate(MEANS[suite].split(), 1):
            problem = mmo.problems.get(f"{suite}{number}")
            unit = np.outer(np.arange(1, 51), np.sqrt(np.arange(problem.n_var) + 2.3)) % 1
            x = problem.lower + unit * (problem.upper - problem.lower)
            f, g = outcome(views.for_compilation(problem), x)
            violation = 0 if g is None else np.maximum(g, 0).sum(1).mean()
            assert f.mean() + violation == pytest.approx(float(expected), rel=1e-6), problem.name


def test_cmmf_subset_counts_match_the_computed_curves():
    """The listed counts are right, and CMMF5's Pareto set lies on its circle of radius 0.8."""
    assert tuple(len(cmmf._curves(i)) for i in range(17)) == cmmf._SUBSET_COUNTS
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
def test_other_parameters_give_the_right_subsets_and_a_spherical_front(name, given, subsets):
    problem = mmo.problems.get(name, n_obj=3, **given)
    assert len(problem.local_subsets) == subsets
    np.testing.assert_allclose(np.linalg.norm(problem.pareto_front(500), axis=1), 1, atol=1e-3)


def test_rwmmop4_matches_the_full_antenna_pattern():
    """The problem computes only one side of the pattern. This computes all 180 degrees."""
    x = np.random.default_rng(0).uniform(0.2, 1, (20, 8))
    angles = np.arange(0, 180.1, 0.25)
    waves = np.exp(1j * np.pi * np.outer(np.arange(8), np.cos(np.radians(angles))))
    level = 20 * np.log10(abs(x @ waves) / x.sum(1, keepdims=True))
    expected = level[:, abs(angles - 90) > 15].max(1), abs(level[:, [160, 560]] + 60).max(1)
    np.testing.assert_allclose(mmo.problems.get("RWMMOP4").evaluate(x).T, expected, atol=1e-2)


def test_rwmmop9_limits_shots_to_the_stock_and_reaches_its_front():
    problem, x = mmo.problems.get("RWMMOP9"), np.zeros((2, 36))
    x[0, [0, 1]], x[1, 26] = 3, 1
    f, g = problem.outcome(x)
    np.testing.assert_allclose(f, [[-12 * (1 - 0.15**3) - 10 * 0.8, 24], [-9 * 0.45, 1]], rtol=1e-6)
    assert g[0].tolist() == [-2, -4, -5, -5, -5, -5]
    np.testing.assert_allclose(problem.pareto_front()[1], f[1], rtol=1e-6)
