"""Equality constraints: the Newton step that repairs a point, and whole runs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxmmo as mmo
from jaxmmo.operators import equalities

pytestmark = pytest.mark.usefixtures("quick_compiler")
ATLAS = mmo.Atlas(pop_size=60)


def circle(x):
    return (x[0] ** 2 + x[1] ** 2) ** 0.5 - 1


@pytest.mark.parametrize(
    "problem",
    [
        mmo.Problem(lambda x: x, [-2, -2], [2, 2], equalities=circle),
        mmo.Problem.black_box(lambda x: mmo.Outcome(x, h=circle(x)), [-2, -2], [2, 2], n_obj=2),
        pytest.param(
            mmo.Problem.black_box(lambda x: x, [-2, -2], [2, 2], n_obj=2, equalities=circle),
            marks=pytest.mark.thorough,
        ),
    ],
)
def test_solutions_spread_along_an_equality_constraint(problem):
    """The front is a quarter of the unit circle, and no gap in it reaches 5 degrees."""
    result = mmo.minimize(problem, ATLAS, evaluations=2000)
    x = result.x[result.mask]
    angles = np.sort([0, *np.degrees(np.arctan2(-x[:, 1], -x[:, 0])), 90])
    assert np.abs(circle(x.T)).max() <= 1.001e-4 and np.diff(angles).max() < 5
    assert angles[0] > -1 and angles[-1] < 91


@given(st.integers(0, 2**32), st.integers(1, 3))
def test_a_newton_step_is_the_least_squares_solution(seed, count):
    """This holds even if one equality is a multiple of another."""
    rng = np.random.default_rng(seed)
    jacobian, h = rng.normal(size=(count, 5)), rng.normal(size=count) / 100
    jacobian, h = np.vstack([jacobian, 2 * jacobian[:1]]), np.append(h, 2 * h[0])
    step = equalities.newton_step(np.full(5, 0.5), h, jacobian, True, np)
    np.testing.assert_allclose(step, -np.linalg.pinv(jacobian) @ h, atol=1e-9)
