"""`minimize`: batching, history, devices, memory and bad arguments."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxmmo as mmo
from jaxmmo.algorithms.core import steps
from jaxmmo.base import tracing
from jaxmmo.problems import views
from jaxmmo.runner import program_cache, resources
from tests.helpers.small_runs import SMALL


def run(algorithm=SMALL, problem="MMF1", evaluations=400, **options):
    return mmo.minimize(problem, algorithm, evaluations=evaluations, **options)


def test_a_seed_gives_the_same_run_in_any_batch_and_with_init_and_step():
    """Under `vmap` or the user's own `jit`, it agrees up to rounding."""
    batch, alone = run(seeds=5), run(seed=3)
    assert (batch.x.shape, batch.mask.shape, alone.x.shape) == ((5, 20, 2), (5, 20), (20, 2))
    np.testing.assert_array_equal(alone.x, batch[3].x)
    np.testing.assert_allclose(
        run(seeds=5, evaluations=80, batch_size=2).x, run(seeds=5, evaluations=80).x, atol=1e-5
    )
    problem = mmo.problems.get("MMF1")
    state = jax.jit(SMALL.init)(jax.random.key(3), problem, 80)
    state, _ = jax.lax.scan(lambda s, _: (SMALL.step(s, problem), None), state, length=9)
    np.testing.assert_allclose(
        SMALL.answer(state, problem).x, run(seed=3, evaluations=80).x, atol=1e-5
    )


def test_one_program_serves_every_budget_seed_float_and_data():
    """Changing those compiles nothing new, and the new values do take effect."""

    def shifted(x, centre):
        return jnp.stack([((x - centre) ** 2).sum(), (x**2).sum()])

    first = mmo.Problem(shifted, [-9, -9], [9, 9], data=np.zeros(2))
    run(problem=first)
    known = set(program_cache.CACHE.entries)
    again = mmo.Problem(shifted, [-5, -5], [5, 5], data=np.ones(2), name="other")
    found = run(SMALL.replace(eta_c=3), again.replace(data=np.full(2, 4.0)), 4000, seeds=3)
    assert set(program_cache.CACHE.entries) == known
    assert found.x.max() == pytest.approx(4, abs=0.5)


def test_history_does_not_change_the_run():
    """The last entry of the history is the final answer."""
    plain, scored = run(seeds=2), run(seeds=2, history="metrics", every=8)
    np.testing.assert_array_equal(plain.x, scored.x)
    assert scored.history["generation"].tolist() == [[0, 8, 16, 19]] * 2
    np.testing.assert_allclose(scored.history["igdx"][:, -1], plain.scores()["igdx"])
    whole = run(history="populations", every=10)
    assert whole.history["x"].shape == (3, 20, 2)
    np.testing.assert_array_equal(whole.history["x"][-1], plain.x[0])


@pytest.mark.thorough
def test_a_schedule_may_replace_a_number():
    """A constant optax schedule gives the same run as the number."""
    constant = run(SMALL.replace(eta_m=optax.constant_schedule(20.0)), evaluations=80)
    np.testing.assert_allclose(constant.x, run(evaluations=80).x, atol=1e-5)
    assert not np.allclose(
        run(SMALL.replace(eta_m=optax.linear_schedule(20, 1, 2)), evaluations=80).x, constant.x
    )
    context = steps.context(
        SMALL,
        mmo.algorithms.State(None, 5, 0, jnp.int32(25), 100, 0, None),
        mmo.problems.get("MMF1"),
    )
    assert mmo.CoMMEA(epsilon=optax.linear_schedule(1, 0, 10)).tolerance(context) == 0.5
    assert mmo.CoMMEA(epsilon=0.1).tolerance(context) == 2


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["Atlas", "CoMMEA", "MOEA/D-MM"])
def test_a_run_works_in_float64(name):
    """The answer's objectives are those of its points, to float64's precision."""
    with jax.enable_x64():
        found = run(mmo.algorithms.get(name, pop_size=20), evaluations=2000)
        assert found.x.dtype == found.f.dtype == np.float64
        np.testing.assert_allclose(found.f, found.problem.evaluate(found.x), rtol=1e-12)
        assert found.scores()["igd"] < 0.2


@pytest.mark.thorough
def test_seeds_are_sharded_unevenly_over_devices(environment):
    """Seven seeds on three CPU devices give the same runs as each does alone."""
    script = """
import jax, numpy as np, jaxmmo as mmo
from jaxmmo.runner import program_cache
a = mmo.MOEADMM(pop_size=20)
alone = [mmo.minimize("MMF1", a, evaluations=60, seed=s).x for s in range(7)]
for width in (None, 2):
    found = mmo.minimize("MMF1", a, evaluations=60, seeds=7, batch_size=width)
    np.testing.assert_allclose(found.x, alone, atol=1e-5)
used = next(reversed(program_cache.CACHE.entries.values()))
assert (len(used.layout.devices), used.layout.runs_per_device) == (3, 2)
assert len(used.advance.output_shardings.key.device_set) == 3
table = mmo.sweep("SYM-PART", a, {"problem.a": [1, 2]}, evaluations=60, seeds=2)
one = mmo.minimize("SYM-PART", a, evaluations=60, seed=1).scores()["igdx"]
np.testing.assert_allclose(table["igdx"][1, 1], one, rtol=1e-4)
"""
    devices = {"XLA_FLAGS": "--xla_force_host_platform_device_count=3"}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment | devices, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.thorough
def test_a_batch_is_split_to_fit_and_a_run_too_large_is_refused(monkeypatch):
    """The error names the size that does not fit in memory."""
    wide = run(seeds=64, evaluations=60, batch_size=64)
    needed = next(reversed(program_cache.CACHE.entries.values())).peak_bytes
    monkeypatch.setenv("JAXMMO_MEMORY_GB", str(needed / 3e9))
    np.testing.assert_allclose(run(seeds=64, evaluations=60, batch_size=64).x, wide.x, atol=1e-5)
    assert next(reversed(program_cache.CACHE.entries.values())).layout.runs_per_device < 32
    monkeypatch.setenv("JAXMMO_MEMORY_GB", "4")
    with pytest.raises(mmo.InputError, match="pop_size=1000000 needs at least 4e.03 GB"):
        run(mmo.MOEAD(pop_size=10**6), "DTLZ2", evaluations=10**7)
    with pytest.raises(mmo.InputError, match="pop_size=500000000 needs at least 16 GB"):
        run(mmo.CoMMEA(pop_size=5 * 10**8), evaluations=2 * 10**9)
    monkeypatch.setenv("JAXMMO_MEMORY_GB", "2e-5")  # Passes the floor, but not XLA's estimate.
    with pytest.raises(mmo.InputError, match="pop_size=400 needs at least"):
        run(mmo.NSGA2(pop_size=400), evaluations=800)


@pytest.mark.parametrize("name", ["CoMMEA", "MOEA/D-MM", "NSGA-II"])
def test_memory_does_not_hold_pairs_times_variables(name):
    """XLA's estimate for one generation is far below pop_size² times n_var floats."""
    algorithm, problem = mmo.algorithms.get(name, pop_size=200), mmo.problems.get("ZDT1", n_var=200)
    state = jax.eval_shape(lambda: algorithm.init(jax.random.key(0), problem, 10_000))
    memory = jax.jit(steps.generation).lower(algorithm, problem, state).compile().memory_analysis()
    assert memory.temp_size_in_bytes < 200 * 200 * 200 * 4 / 4


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: mmo.problems.get("SYM-PRT"), "Did you mean 'SYM-PART'"),
        (lambda: mmo.algorithms.get("COMEA"), "Did you mean 'CoMMEA'"),
        (lambda: mmo.CoMMEA(epsilom=1), "Did you mean 'epsilon'"),
        (lambda: mmo.CoMMEA(epsilon=-1), "epsilon must be at least 0"),
        (lambda: mmo.Atlas(epsilon=float("nan")), "epsilon must be one finite number"),
        (lambda: mmo.MOEAD(scalarizing="chebyshev"), "tchebycheff"),
        (lambda: mmo.MOEAD(pop_size=2.5), "pop_size must be a whole number"),
        (lambda: mmo.MOEAD(100), "keywords only"),
        (lambda: mmo.DCWV(p=2), "p must be between 0 and 1"),
        (lambda: mmo.MOEADMM(pop_size=10, slots=11), "slots=11 is above pop_size=10"),
        (lambda: run(mmo.MOEADMM(pop_size=10, slots=8)), "give at least 16"),
        (
            lambda: run(evaluations=19),
            "evaluations=19 is below the first population: give at least 20",
        ),
        (lambda: run(seeds=0), "seeds must be"),
        (lambda: run(seeds=[1, 1]), "different seeds"),
        (lambda: run(seeds=2, seed=1), "not both"),
        (lambda: run(history="igdxx"), "Did you mean 'igdx'"),
        (lambda: run(initial=[[9, 0]]), r"initial\[0\] has x1 = 9, outside the box"),
        (lambda: run(problem=jnp.sin), "Wrap a function"),
        (lambda: mmo.problems.get("multi-polygon", n_var=5), "n_var must be even.*4 or 6"),
        (lambda: mmo.problems.get("MMF1", n_var=5), "MMF1 has n_var = 2"),
        (lambda: mmo.Problem(jnp.sin, [0, 2], [1, 1]), r"lower\[1\] = 2 is above upper\[1\] = 1"),
        (lambda: mmo.Problem(jnp.sin, [0, 0], [1, np.inf]), "must be finite"),
        (lambda: mmo.Problem(lambda x: jnp.outer(x, x), [0, 0], [1, 1]), "flat vector"),
        (lambda: mmo.Problem(lambda x: np.array(x), [0, 0], [1, 1]), "Problem.black_box"),
        (lambda: mmo.Problem(lambda x: x if x[0] else -x, [0, 0], [1, 1]), "jnp.where"),
        (lambda: mmo.Problem(jnp.sin, [0, 0], [1, 1], maximize="f3"), "unknown name in maximize"),
    ],
)
def test_a_wrong_argument_is_explained(mistake, message):
    """Each mistake in a name, an algorithm, a problem or a call says what to change."""
    with pytest.raises(mmo.InputError, match=message):
        mistake()


def test_a_box_that_float32_cannot_resolve_is_warned_of():
    """Bounds that float32 has to round are rounded inwards."""
    with pytest.warns(UserWarning, match="float32 cannot resolve 'x2'"):
        mmo.Problem(jnp.sin, [0, 1e7], [1, 1e7 + 1])
    inner = mmo.Problem(jnp.sin, [0.7, 0.1], [1.1, 0.3])
    assert (inner.lower >= [0.7, 0.1]).all() and (inner.upper <= [1.1, 0.3]).all()


def test_old_programs_are_released_before_the_memory_maps_run_out(monkeypatch):
    """The half of the cache that was used least recently is dropped."""
    fixed = mmo.MOEAD(), views.for_compilation(mmo.problems.get("MMF1"))
    monkeypatch.setattr(program_cache, "CACHE", tracing.LRUCache(32))
    for name in "abcd":
        program_cache.cached_program(name, fixed, lambda _: "old")
    monkeypatch.setattr(resources, "is_short_of_memory_maps", lambda: True)
    assert [program_cache.cached_program(name, fixed, lambda _: "new") for name in "aed"] == [
        "old",
        "new",
        "old",
    ]
    assert program_cache.cached_program("b", fixed, lambda _: "new") == "new"
