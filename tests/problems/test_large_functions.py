"""JAX functions that need much memory for each point, or that spread their work over devices."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmmo as mmo
from jaxmmo.kernels import memory
from jaxmmo.problems import design_functions, evaluation, views
from jaxmmo.runner import resources

pytestmark = pytest.mark.usefixtures("quick_compiler")
BOX = [0, -1], [1, 1]
X = np.random.default_rng(0).random((61, 2), np.float32)
LIMIT = 2_000_000
"""The bytes of memory in these tests. `wave` takes 80 kB for each point, and so 5 MB for `X`."""


def wave(v, side=100):
    """The matrix product keeps XLA from fusing the large array away."""
    grid = jnp.linspace(0, 1, side)
    matrix = jnp.sin(v * jnp.outer(grid, grid))
    return (matrix @ matrix).mean() / side


def fn(x):
    return jnp.stack([x[0], 1 - x[0]]) + wave(x[1])


def noisy_outcome(x, key):
    return mmo.Outcome(fn(x), extras={"draw": jax.random.bits(key), "wave": wave(x[0])})


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setenv("JAXMMO_MEMORY_GB", str(LIMIT / 1e9))


def within_limit(function, *args):
    program = jax.jit(function).lower(*args).compile()
    assert memory.compiled_bytes(program) < LIMIT
    return program(*args)


def test_chunks_change_neither_values_nor_keys(monkeypatch):
    problem = mmo.Problem(noisy_outcome, *BOX, noisy=True)

    def outputs(x):
        return evaluation.all_outputs(problem, x, jax.random.key(0))

    whole = jax.jit(outputs).lower(X).compile()
    assert memory.compiled_bytes(whole) > LIMIT
    monkeypatch.setenv("JAXMMO_MEMORY_GB", str(LIMIT / 1e9))
    expected, chunked = whole(X), within_limit(lambda x: outputs(x), X)
    np.testing.assert_array_equal(chunked["extras"]["draw"], expected["extras"]["draw"])
    np.testing.assert_allclose(chunked["f"], expected["f"], 1e-5)


@pytest.mark.parametrize("batch", [False, True])
def test_derivatives_under_vmap_fit_too(batch, little_memory):
    """This is how equalities are repaired, and how `polish` works."""
    problem = mmo.Problem(jax.vmap(fn) if batch else fn, *BOX, batch=batch)
    found = within_limit(jax.vmap(jax.jacobian(problem.evaluate)), X)
    np.testing.assert_allclose(found, jax.jit(jax.vmap(jax.jacobian(fn)))(X), 1e-4, 1e-6)


def test_data_may_be_mapped_and_differentiated(little_memory):
    problem = mmo.Problem(lambda x, scale: fn(scale * x), *BOX, data=1.0)
    scales = jnp.array([1.0, 2.0])
    found = within_limit(
        jax.vmap(jax.grad(lambda s: problem.replace(data=s).evaluate(X).sum())), scales
    )
    expected = jax.jit(jax.vmap(jax.grad(lambda s: jax.vmap(fn)(s * X).sum())))(scales)
    np.testing.assert_allclose(found, expected, 1e-4)


@pytest.mark.thorough
def test_a_run_with_large_functions_fits(little_memory):
    problem = mmo.Problem(
        fn, *BOX, features=lambda x: wave(x[0]), repair=lambda x: x * (1 - wave(x[0]))
    )
    result = mmo.minimize(problem, mmo.NSGA2(pop_size=60), evaluations=180)
    np.testing.assert_allclose(result.f, jax.jit(jax.vmap(fn))(result.x), 1e-5)
    within_limit(design_functions.features, views.for_compilation(problem), X)


def test_the_function_is_blamed_if_one_point_does_not_fit(little_memory):
    """A median must store its array. JAX 0.12 can compute `wave` for one point without doing so."""
    problem = mmo.Problem(fn, *BOX, constraints=lambda x: jnp.median(x[0] * jnp.arange(1e6)))
    with pytest.raises(mmo.InputError, match=r"constraints needs 0.00\d+ GB for a single point"):
        mmo.minimize(problem, mmo.NSGA2(pop_size=20), evaluations=40)


def test_a_run_that_does_not_fit_blames_what_is_large(little_memory):
    """A noisy batch is not cut to fit the machine, since that would change its noise."""
    batched = mmo.Problem(lambda x, key: jax.vmap(fn)(x), *BOX, batch=True, noisy=True)
    with_data = mmo.Problem(lambda x, data: x * data[0], *BOX, data=jnp.zeros(10**6))
    small = mmo.Problem(lambda x: x, *BOX)
    for problem, cause in (
        (batched, "^fn takes"),
        (with_data, "^data takes"),
        (small, "^pop_size"),
    ):
        with pytest.raises(mmo.InputError, match=cause):
            resources.require_run_fits(
                5 * 10**6, views.for_compilation(problem), mmo.NSGA2(pop_size=400)
            )


def test_work_that_all_points_share_is_not_cut_into_chunks(monkeypatch):
    """The program is that of a plain `vmap`."""
    monkeypatch.setenv("JAXMMO_MEMORY_GB", "0.02")
    problem = mmo.Problem(lambda x, v: x * wave(v, 500), *BOX, data=1.0)
    names = {eqn.primitive.name for eqn in jax.make_jaxpr(problem.evaluate)(X).eqns}
    assert "dot_general" in names and not names & {"scan", "custom_jvp_call"}


SHARDED_SCRIPT = """
import jax, jax.numpy as jnp, numpy as np, jaxmmo as mmo
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec as P
auto = Mesh(np.array(jax.devices())[::-1], ("i",))
explicit = jax.make_mesh((2,), ("i",), axis_types=(AxisType.Explicit,))
samples, box = np.linspace(0, 1, 16, dtype=np.float32), ([0, -2], [1, 2])
def plain(x, samples=samples):
    error = ((x[..., 1:] - samples) ** 2).mean(-1, keepdims=True)
    return jnp.stack([x[..., 0], 1 - x[..., 0]], -1) + error
over_data = jax.shard_map(
    lambda x, part: jax.lax.pmean(plain(x, part), "i"),
    mesh=explicit, in_specs=(P(), P("i")), out_specs=P())
over_points = jax.shard_map(plain, mesh=auto, in_specs=P("i"), out_specs=P("i"))
for problem in (
    mmo.Problem(over_data, *box, data=jax.device_put(samples, NamedSharding(explicit, P("i")))),
    mmo.Problem(over_points, *box, batch=True),
):
    result = mmo.minimize(problem, mmo.NSGA2(pop_size=13), evaluations=400, seeds=3)
    np.testing.assert_allclose(result.f, plain(result.x), 1e-5)
    assert abs(np.median(result.x[..., 1]) - 0.5) < 0.1
    np.testing.assert_allclose(problem.evaluate(result.x[0, 0]), result.f[0, 0], 1e-5)
try:
    mmo.Problem(over_points, [0] * 3, [1] * 3)
except mmo.InputError as error:
    print(error)
"""


@pytest.mark.thorough
def test_a_function_may_shard_its_data_or_the_points(environment):
    flags = environment["XLA_FLAGS"] + " --xla_force_host_platform_device_count=2"
    done = subprocess.run(
        [sys.executable, "-c", SHARDED_SCRIPT],
        env=environment | {"XLA_FLAGS": flags},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "pass batch=True" in done.stdout
