"""Users' JAX functions: changes to what they read, their `data`, and realistic objectives."""

import subprocess
import sys
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmmo as mmo
from jaxmmo.runner import program_cache

pytestmark = pytest.mark.usefixtures("quick_compiler")
SMALL = mmo.MOEAD(pop_size=12)
BOX = [0, -4], [1, 4]
shift, table, config = 1.0, np.ones(2000), types.SimpleNamespace(shift=1.0)


def valley(x, centre):
    return jnp.stack([x[0], 1 - x[0]]) + (x[1] - centre) ** 2


def from_a_global(x):
    return valley(x, shift)


def from_an_array(x):
    return valley(x, jnp.asarray(table)[(x[0] * 0 + 1000).astype(int)])


def loop_body(total, _):
    return total + shift / 2, None


jitted_helper = jax.jit(lambda x: valley(x, shift))


class Model:
    weights = np.ones(3)

    def weighted(self, x):
        return valley(x, jnp.dot(self.weights, jnp.eye(3)[0]))

    def objectives(self, x):
        return valley(x, config.shift)


def set_shift(monkeypatch, value):
    """Changes every value that the functions above read."""
    monkeypatch.setitem(globals(), "shift", value)
    config.shift = table[1000] = Model.weights[0] = value


def centre(problem, algorithm=SMALL):
    """The median x2 of a run's solutions, which shows where the optimum was."""
    return np.median(mmo.minimize(problem, algorithm, evaluations=1200).x[:, 1])


@pytest.mark.parametrize(
    "fn",
    [
        from_a_global,
        from_an_array,
        Model().objectives,
        Model().weighted,
        lambda x: jitted_helper(x),
        lambda x: valley(x, jax.lax.scan(loop_body, 0.0, length=2)[0]),
    ],
)
def test_a_run_uses_the_current_values_that_a_function_reads(fn, monkeypatch):
    """A changed value takes effect, and changing it back compiles nothing new."""
    set_shift(monkeypatch, 1.0)
    problem = mmo.Problem(fn, *BOX)
    assert centre(problem) == pytest.approx(1, abs=0.1)
    set_shift(monkeypatch, -2.0)
    assert centre(problem) == pytest.approx(-2, abs=0.1)
    np.testing.assert_allclose(problem.evaluate([0.25, -2]), [0.25, 0.75])
    compiled = set(program_cache.CACHE.entries)
    assert centre(mmo.Problem(fn, *BOX)) == pytest.approx(-2, abs=0.1)
    set_shift(monkeypatch, 1.0)
    assert centre(mmo.Problem(lambda x: fn(x), *BOX)) == pytest.approx(1, abs=0.1)
    assert set(program_cache.CACHE.entries) <= compiled


def test_a_trace_is_not_reused_once_an_array_that_it_holds_has_changed():
    first, second = np.full(2000, 3, np.float32), np.full(2000, 3, np.float32)
    mmo.Problem(lambda x: x + (first * x[0]).max(), *BOX)
    first[:] = 7
    problem = mmo.Problem(lambda x: x + (second * x[0]).max(), *BOX)
    np.testing.assert_array_equal(problem.evaluate([1, 0]), [4, 3])


def test_constraints_init_and_a_users_algorithm_use_current_values(monkeypatch):
    """A changed global also reaches constraints, a jitted `init` and a user's `propose`."""

    class Fixed(mmo.MOEAD):
        def propose(self, key, memory, context):
            return memory.population.x.at[:, 1].set(shift), memory

    init = jax.jit(lambda problem: SMALL.init(jax.random.key(0), problem, 99).memory.population)
    for value in (1.0, -2.0):
        set_shift(monkeypatch, value)
        problem = mmo.Problem(from_a_global, *BOX, constraints=lambda x: x[1] - shift)
        x, f, violation = init(problem)
        np.testing.assert_allclose(f, jax.vmap(from_a_global)(x), rtol=1e-6)
        np.testing.assert_allclose(violation, np.maximum(x[:, 1] - value, 0), rtol=1e-6)
        assert centre(mmo.Problem(valley, *BOX, data=value), Fixed(pop_size=12)) == value


def test_new_data_does_not_compile_again():
    problem = mmo.Problem(valley, *BOX, data=1.0)
    assert centre(problem) == pytest.approx(1, abs=0.1)
    compiled = set(program_cache.CACHE.entries)
    assert centre(problem.replace(data=-3.0)) == pytest.approx(-3, abs=0.1)
    assert centre(mmo.Problem(valley, *BOX, data=2.0)) == pytest.approx(2, abs=0.1)
    assert set(program_cache.CACHE.entries) <= compiled


@pytest.mark.filterwarnings("ignore:running again")
def test_stored_runs_are_reused_only_for_the_same_function(tmp_path, monkeypatch):
    """After a global changes, a study runs again and a checkpoint is refused."""

    def count_cells_after_study(value):
        set_shift(monkeypatch, value)
        given = {"problems": [mmo.Problem(from_a_global, *BOX)], "algorithms": [SMALL], "seeds": 1}
        run = mmo.study(folder=tmp_path, evaluations=1200, **given).result(
            "from_a_global", "MOEA/D"
        )
        np.testing.assert_allclose(run.f[0], jax.vmap(from_a_global)(run.x[0]), rtol=1e-6)
        return len(list(tmp_path.glob("cells/*")))

    # The last change is too small to show in four digits.
    assert [count_cells_after_study(value) for value in (1.0, -2.0, 1.0, 1.000001, 1.000001)] == [
        1,
        2,
        2,
        3,
        3,
    ]
    resumable = {"evaluations": 24, "checkpoint": tmp_path / "kept"}
    mmo.minimize(mmo.Problem(from_a_global, *BOX), SMALL, **resumable)
    set_shift(monkeypatch, 1.0)
    with pytest.raises(mmo.InputError, match="reads other values"):
        mmo.minimize(mmo.Problem(from_a_global, *BOX), SMALL, **resumable)


@pytest.mark.parametrize("cost", [3_000_000_000, -(10**30), np.array([2**63], np.uint64), 7])
def test_large_integers_in_data_keep_their_value(cost):
    problem = mmo.Problem(lambda x, d: x * d["cost"], *BOX, data={"cost": 1})
    for changed in (
        problem.replace(data={"cost": cost}),
        mmo.Problem(problem.fn, *BOX, data={"cost": cost}),
    ):
        np.testing.assert_allclose(changed.evaluate([1, 1]), np.float64(cost).item(), rtol=1e-6)
    assert changed.data["cost"].dtype.kind == ("i" if np.all(cost == 7) else "f")


@pytest.mark.parametrize("value", [1e300, [1e-60, 0]])
def test_data_beyond_the_range_of_float32_is_refused(value):
    with pytest.raises(mmo.InputError, match=r"data\['k'\] reaches 1e.*float32 cannot hold"):
        mmo.Problem(lambda x, d: x * d["k"], *BOX, data={"k": np.array(value)})


REALISTIC_SCRIPT = """
import faulthandler, threading
import jax, jax.numpy as jnp, numpy as np, jaxmmo as mmo
from jax.experimental.ode import odeint
faulthandler.dump_traceback_later(120, exit=True)
def matrix(v, n=20): return (1 + v**2) * jnp.eye(n) + 0.01
def solve(v, n=20): return -jnp.linalg.solve(-matrix(v, n), jnp.ones(n))[0]
weights, lock = np.random.default_rng(0).random((2, 16, 16), np.float32), threading.Lock()
def on_host(v):
    assert lock.acquire(blocking=False), "called from two threads at once"
    found = np.asarray(v) ** 2
    lock.release()
    return found
costs = {  # Each is least at 0.
    "solve": lambda v: -solve(v),
    "solves side by side": lambda v: -sum(solve(k * v) for k in (1, 2, 3, 4)),
    "a stack of the user's": lambda v: -sum(
        jax.vmap(lambda k: solve(k * v, n))(jnp.linspace(1, 2, 40)).mean() for n in (3, 19, 20)),
    "factorisations": lambda v: jnp.linalg.eigvalsh(matrix(v))[0] + jnp.linalg.norm(matrix(v), 2)
        + jnp.linalg.cholesky(matrix(v))[0, 0] + abs(jnp.linalg.qr(matrix(v))[1][0, 0]),
    "fft": lambda v: abs(jnp.fft.fft2(matrix(v, 32))).mean(),
    "ode": lambda v: odeint(lambda y, t: v**2 - y, 0.0, jnp.array([0.0, 1.0]), rtol=1e-3)[-1],
    "network": lambda v: (weights[1] @ jnp.tanh(weights[0] @ jnp.full(16, v**2 / 16))).mean(),
    "callback": lambda v: jax.pure_callback(on_host, v, v),
}
for name, cost in costs.items():
    problem = mmo.Problem(lambda x: jnp.stack([x[0], 1 - x[0]]) + cost(x[1]), [0, -1], [1, 1])
    for width in [None] + [3] * (name in ("solve", "callback")):
        found = mmo.minimize(problem, "MOEA/D", evaluations=600, seeds=6, batch_size=width)
        assert np.median(abs(found.x[..., 1])) < 0.1, name
        np.testing.assert_allclose(found.f[5, :40], problem.evaluate(found.x[5, :40]), 1e-3, 1e-4)
    if name == "solves side by side":
        assert (mmo.polish(found[0], steps=3).f <= found.f[0]).all()
"""


@pytest.mark.thorough
def test_realistic_objectives_run_on_many_seeds(environment):
    """Linear algebra, FFTs, ODEs and callbacks all run. The script exits if it hangs."""
    done = subprocess.run(
        [sys.executable, "-c", REALISTIC_SCRIPT], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
