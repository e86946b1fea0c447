"""JAX functions that take many points at once, with `batch=True`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmmo as mmo
from jaxmmo.problems import evaluation, views
from jaxmmo.runner import program_cache

pytestmark = pytest.mark.usefixtures("quick_compiler")
SMALL = mmo.MOEAD(pop_size=30)
BOX = [0, -4], [1, 4]
X = np.random.default_rng(0).random((6, 2))


def valley(x, centre=1.0):
    return jnp.stack([x[:, 0], 1 - x[:, 0]], -1) + ((x[:, 1] - centre) ** 2)[:, None]


def test_a_design_of_arrays_gives_objectives_constraints_and_extras():
    def fn(design, data):
        area = design["sides"].prod(-1) * data
        f = jnp.stack([area, design["ribs"]], -1)
        return mmo.Outcome(f, g=area - 1, extras={"sides": design["sides"], "area": area})

    space = {"sides": mmo.Real(0, 1, shape=2), "ribs": mmo.Integer(0, 5)}
    given = {"constraints": lambda d, _: d["sides"], "equalities": lambda d, _: d["ribs"] - 2}
    problem = mmo.Problem(fn, space=space, data=2.0, batch=True, tolerance=0.5, **given)
    assert (problem.n_obj, problem.n_con) == (2, 4)
    f, g = problem.outcome([0.5, 0.25, 3])
    assert (f.tolist(), g.tolist()) == ([0.25, 3], [-0.75, 0.5, 0.25, 0.5])
    extras = evaluation.extras(problem, np.array([[0.5, 0.25, 3]] * 3))
    assert {k: v.shape for k, v in extras.items()} == {"sides": (3, 2), "area": (3,)}
    assert problem.evaluate(np.zeros((0, 3))).shape == (0, 2)
    assert mmo.Problem(lambda x: x[:, 0], *BOX, batch=True).evaluate(X).shape == (6, 1)


def test_a_callback_gets_the_whole_batch_even_under_vmap_and_grad():
    sizes = []

    def on_host(x):
        sizes.append(len(x))
        return np.asarray(x) ** 2

    @jax.custom_vjp
    def squares(x):
        return jax.pure_callback(on_host, x, x)

    squares.defvjp(lambda x: (squares(x), x), lambda x, cotangent: (2 * x * cotangent,))
    problem = mmo.Problem(squares, *BOX, batch=True)
    np.testing.assert_allclose(problem.evaluate(X), X**2, 1e-6)
    jacobians = jax.vmap(jax.jacobian(problem.evaluate))(X)
    np.testing.assert_allclose(jacobians, 2 * X[:, None] * np.eye(2), 1e-6)
    assert set(sizes) == {6}


def test_a_run_sees_a_change_that_shows_only_in_a_large_batch():
    """The last row is beyond the trace that identifies the function."""
    centres = np.ones(30, np.float32)

    def fn(x):
        return valley(x, centres[: len(x)].max())

    def centre(problem):
        result = mmo.minimize(problem, mmo.NSGA2(pop_size=30), evaluations=900)
        return np.median(result.x[:, 1])

    problem = mmo.Problem(fn, *BOX, batch=True)
    assert centre(problem) == pytest.approx(1, abs=0.1)
    compiled = set(program_cache.CACHE.entries)
    assert centre(mmo.Problem(fn, *BOX, batch=True)) == pytest.approx(1, abs=0.1)
    assert set(program_cache.CACHE.entries) == compiled
    centres[-1] = 3
    assert centre(problem) == pytest.approx(3, abs=0.1)


def test_a_noisy_batch_gets_one_key_whatever_other_runs_there_are():
    def fn(x, key):
        return x + jax.random.normal(key, x.shape)

    problem, keys = (
        mmo.Problem(fn, *BOX, batch=True, noisy=True),
        jax.random.split(jax.random.key(0)),
    )
    alone = np.stack([problem.evaluate(X, key=key) for key in keys])
    assert len(np.unique(alone - X)) == alone.size
    np.testing.assert_allclose(jax.vmap(lambda k: problem.evaluate(X, key=k))(keys), alone, 1e-6)


@pytest.mark.thorough
def test_equalities_polish_sweeps_and_checkpoints(tmp_path):
    def circle(x, radius):
        return (x**2).sum(1) - radius**2

    problem = mmo.Problem(valley, *BOX, data=1.0, batch=True, equalities=circle)
    result = mmo.minimize(problem, SMALL, evaluations=300, checkpoint=tmp_path)
    np.testing.assert_allclose((result.x**2).sum(1), 1, atol=2e-4)
    free = mmo.Problem(valley, *BOX, data=1.0, batch=True)
    assert mmo.polish(result, free, steps=5).f.sum() < result.f.sum()
    edited = mmo.Problem(
        valley, *BOX, data=1.0, batch=True, equalities=lambda x, d: circle(x, d + 1e-6)
    )
    with pytest.raises(mmo.InputError, match="computes something else"):
        mmo.minimize(edited, SMALL, evaluations=300, checkpoint=tmp_path)

    problem = mmo.Problem(lambda x, d: valley(x, d["c"]), *BOX, data={"c": 0.0}, batch=True)
    metrics = {"centre": lambda run: np.median(run.x[:, 1])}
    grid = {"problem.c": [-2.0, 2.0]}
    table = mmo.sweep(
        problem, SMALL, grid, evaluations=1500, seeds=1, metrics=metrics, batch_size=2
    )
    np.testing.assert_allclose(table["centre"][:, 0], [-2, 2], atol=0.1)


def test_the_trace_that_identifies_a_batched_function_does_not_depend_on_its_use():
    problem = mmo.Problem(valley, *BOX, batch=True)
    before = views.traces(problem)[0].digest
    problem.evaluate(X)
    assert views.traces(problem)[0].digest == before


@pytest.mark.parametrize(
    ("fn", "n_var", "batch", "message"),
    [
        (lambda x: [x[:, 0], x[:, 1]], 2, True, r"got \(2, 24\). Stack the values as columns"),
        (lambda x: x.T, 24, True, r"for 48 points.*got \(24, 48\)"),
        (lambda x: x[0] ** 2, 24, True, "leave out batch=True"),
        (lambda x: x @ x.T, 2, True, r"shape of a row is \(24,\) for 24 points and \(48,\)"),
        (lambda x: x[..., None], 2, True, r"must have shape \(24, values\)"),
        (lambda x: mmo.Outcome(x, extras={"a": x.sum()}), 2, True, r"extras\['a'\] must have"),
        (lambda x: x.reshape(24, 2), 2, True, "on 48 points.*any number of points"),
        (valley, 2, False, "pass batch=True"),
        (jnp.atleast_2d, 2, False, "flat vector.*pass batch=True"),
    ],
)
def test_a_wrong_shape_is_explained(fn, n_var, batch, message):
    with pytest.raises(mmo.InputError, match=message):
        mmo.Problem(fn, [0] * n_var, [1] * n_var, batch=batch)
