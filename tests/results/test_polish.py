"""`polish` under constraints and on each kind of variable, on problems whose optimum is known."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import nnls

import jaxmmo as mmo
from jaxmmo.results.polyhedron import Polyhedron, nearest_point
from tests.helpers import made_up

pytestmark = [pytest.mark.usefixtures("quick_compiler"), pytest.mark.filterwarnings("error")]


def answer(problem, x, subsets=None):
    """A result with the given rows. They are one mode, unless `subsets` says otherwise."""
    x = np.asarray(x, np.float32)
    f, g = jax.device_get(jax.jit(problem.outcome)(x))
    violation = 0 if g is None else np.maximum(g, 0).sum(1)
    subsets = np.zeros(len(x), int) if subsets is None else subsets
    return dataclasses.replace(made_up.result(x, f, subsets, violation), problem=problem)


def polished(problem, x, subsets=None):
    """Polishes the rows, and checks what holds for every problem."""
    before = answer(problem, x, subsets)
    after = mmo.polish(before)
    again, sign = answer(problem, after.x), np.where(problem.maximize, -1, 1)
    assert (sign * after.f <= sign * before.f).all()
    assert (again.violation <= before.violation).all()
    np.testing.assert_allclose(after.f, again.f, atol=1e-5)
    return after


def bowls(x):
    """The Pareto set is x[0] in [-1, 1], with the other variables as near to 0 as they can be."""
    return (x[0] - jnp.array([-1, 1])) ** 2 + (x[1:] ** 2).sum()


@pytest.mark.thorough
def test_the_nearest_point_of_a_polyhedron_meets_the_optimality_conditions():
    rng, is_equality = np.random.default_rng(0), np.arange(5) < 2
    normals, points = rng.normal(size=(30, 5, 8)), rng.normal(size=(30, 8))
    normals[:, 1] = 2 * normals[:, 0]  # A redundant equality.
    offsets, lower, upper = 0.2 * ~is_equality, np.full(8, -0.3), np.full(8, np.inf)
    project = jax.vmap(
        lambda rows, p: nearest_point(Polyhedron(rows, offsets, is_equality, lower, upper), p)
    )
    found = np.asarray(jax.jit(project)(normals, points))
    for rows, point, nearest in zip(normals, points, found, strict=True):
        outward = np.vstack([rows, -rows[:2], -np.eye(8)])
        excess = outward @ nearest - np.r_[offsets, 0, 0, -lower]
        assert excess.max() < 1e-3
        assert nnls(outward[excess > -1e-3].T, point - nearest)[1] < 1e-3


@pytest.mark.thorough
def test_rows_move_along_several_equalities():
    """One is curved and comes in an `Outcome`, and each has its own tolerance."""

    def fn(x):
        return mmo.Outcome(bowls(x), h=(x[1] - 2) ** 2 + x[2] ** 2 - 1)

    problem = mmo.Problem(
        fn, [-4] * 5, 4, equalities=lambda x: x[3] + x[4] - 1, tolerance=[1e-5, 1e-4]
    )
    t = np.linspace(0.3, 1.5, 8)
    start = np.column_stack([t - 0.9, 2 - np.cos(t), np.sin(t), t, 1 - t])
    after = polished(problem, start)
    assert after.feasible and np.abs(after.x[:, 1:] - [1, 0, 0.5, 0.5]).max() < 0.01


@pytest.mark.thorough
def test_rows_slide_along_an_inequality_and_a_bound():
    """Some start on the curved constraint, and the others meet it on the way."""
    problem = mmo.Problem(
        lambda x: -bowls(x),
        [-4, -4, -4, 0.5],
        4,
        constraints=lambda x: jnp.stack([(x[1] - 2) ** 2 + x[2] ** 2 - 1, x[0] - 3]),
        maximize=[0, 1],
    )
    t, radius = np.linspace(0.3, 1.5, 8), np.tile([1 - 1e-6, 0.6], 4)
    start = np.column_stack([t - 0.9, 2 - radius * np.cos(t), radius * np.sin(t), 0.2 + t])
    after = polished(problem, start)
    assert after.feasible and np.abs(after.x[:, 1:3] - [1, 0]).max() < 0.01
    assert (after.x[:, 3] == 0.5).all()


def test_rows_slide_along_a_bound_and_no_design_is_listed_twice():
    """Where x[2] = 0, the objectives disagree about x[0]. Where it is 1, rows meet in a corner."""
    slopes = jnp.array([[[1, 1], [-5, 0.1]], [[1, 1], [2, 1]]])
    problem = mmo.Problem(lambda x: slopes[x[2].astype(int)] @ x[:2], [0] * 3, 1, integer=[2])
    after = polished(problem, [[0, 0.5, 0], [0.5, 0.5, 1], [0.6, 0.5, 1], [1, 0.5, 0]])
    assert not after.x[:, 1].any() and not after.x[1:3, 0].any()
    assert after.mask.tolist() == [True, True, False, True] and len(after.to_pandas()) == 3


@pytest.mark.thorough
def test_a_mixed_space_keeps_its_discrete_variables_and_goes_round():
    """The equality ties two log scales, and the first objective has no gradient."""
    space = {
        "order": mmo.Permutation(3),
        "ribs": mmo.Integer(0, 5),
        "gauge": mmo.Choice([0.5, 2.0, 8.0]),
        "angle": mmo.Real(0, 360, periodic=True),
        "rate": mmo.Real(1e-6, 1e3, log=True, shape=2),
    }

    def fn(d):
        cost = (jnp.log10(d["rate"]) ** 2).sum() - 9 * jnp.cos(jnp.radians(d["angle"] - 340))
        return jnp.stack([d["ribs"] + d["order"][0], cost + d["gauge"]])

    problem = mmo.Problem(fn, space=space, equalities=lambda d: 100 * d["rate"].prod() - 1)
    start = np.array([[2, 0, 1, 3, 8, 30, 1e-4, 1e2], [1, 2, 0, 1, 0.5, 0, 10, 1e-3]])
    after = polished(problem, start, subsets=[0, 0])
    np.testing.assert_array_equal(after.x[:, :5], start[:, :5])
    np.testing.assert_allclose(after.x[:, 5:], [[340, 0.1, 0.1]] * 2, rtol=0.01)


@pytest.mark.thorough
def test_weights_stay_on_the_simplex_and_reach_its_faces():
    centres = jnp.array([[0.9, 0.5, -0.5, -1], [0.5, 0.9, -1, -0.5]])
    problem = mmo.Problem(
        lambda w: ((w - centres) ** 2).sum(1), [0] * 4, 1, equalities=lambda w: w.sum() - 1
    )
    after = polished(problem, np.random.default_rng(0).dirichlet(np.ones(4), 20))
    assert after.feasible and after.x[:, 2:].max() < 1e-5
    assert np.abs(after.x[:, 0] - 0.5).max() < 0.201


def radius_of(x):
    return jnp.hypot(x[1] - 2, x[2])


def into_disc(x):
    centre = jnp.array([2, 0])
    return x.at[1:].set(centre + (x[1:] - centre) / jnp.maximum(radius_of(x), 1))


@pytest.mark.thorough
def test_rows_move_along_the_limit_that_a_repair_enforces():
    t = np.linspace(0.3, 1.5, 8)
    start = np.column_stack([t - 0.9, 2 - np.cos(t), np.sin(t)])
    after = polished(mmo.Problem(bowls, [-4] * 3, 4, repair=into_disc), start)
    assert np.abs(after.x[:, 1:] - [1, 0]).max() < 0.01
    np.testing.assert_allclose(radius_of(after.x.T), 1, atol=1e-5)


@pytest.mark.thorough
def test_the_distance_to_another_mode_is_measured_in_features():
    """The rows may move as far as they like in x[2], which the features ignore."""
    problem = mmo.Problem(
        lambda x: x[1:2] + 9 * x[2], [0] * 3, 1, features=lambda x: x[1:2] + 0 * x[0]
    )
    after = polished(problem, [[0.5, 0.5, 0.3], [0.5, 0.6, 0.3]], subsets=[0, 1])
    assert (after.x[:, 2] == 0).all()
    np.testing.assert_allclose(after.x[:, 1], [0.455, 0.555], atol=1e-3)
    np.testing.assert_array_equal(after.features, after.x[:, 1:2])


def on_host(x):
    return jax.pure_callback(lambda v: v, x, x, vmap_method="expand_dims")


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        ({"fn": bowls, "integer": [0, 1]}, "no continuous variable"),
        ({"fn": jnp.floor}, "for 2 of 2, the gradients of the objectives are zero"),
        pytest.param({"fn": bowls}, "locally Pareto optimal", marks=pytest.mark.thorough),
        pytest.param(
            {"fn": lambda x: x[1], "constraints": lambda x: -on_host(x[1])},
            "violated a constraint",
            marks=pytest.mark.thorough,
        ),
    ],
)
def test_a_warning_says_why_no_row_moved(problem, reason):
    start = answer(mmo.Problem(lower=[-2, -2], upper=2, **problem), [[0, 0], [1, 0]])
    with pytest.warns(UserWarning, match=f"polish moved no solution: .*{reason}"):
        np.testing.assert_array_equal(mmo.polish(start, steps=5).x, start.x)


def test_a_problem_that_is_noisy_or_has_no_derivative_is_refused():
    start = answer(mmo.Problem(on_host, [0, 0], 1), [[0.5, 0.5]])
    with pytest.raises(mmo.InputError, match="JAX cannot differentiate"):
        mmo.polish(start)
    noisy = mmo.Problem(lambda x, key: x + jax.random.normal(key), [0, 0], 1, noisy=True)
    with pytest.raises(mmo.InputError, match="noisy problem.*fixed keys"):
        mmo.polish(start, noisy)
