"""The warning for a JAX function that draws from NumPy's or Python's random generator."""

import pickle
import random
import threading
import warnings

import jax
import numpy as np
import pytest

import jaxmmo as mmo

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
BOX = [0, 0], [1, 1]
generator, python_generator = np.random.default_rng(0), random.Random(0)


class Simulator:
    def __init__(self):
        self.state = np.random.RandomState(0)

    def __call__(self, x):
        return x + (self.state.rand() < 1e-9)  # The traces are equal, but the state advances.


def seeds_the_global_generator(x):
    np.random.seed(0)
    return x + np.random.rand()


@pytest.mark.parametrize(
    "fn",
    [
        lambda x: x + np.random.normal(size=2),
        lambda x: x + random.random(),
        lambda x: x + generator.normal(),
        lambda x: x + python_generator.gauss(0, 1),
        lambda x: x + np.random.default_rng().normal(),
        jax.jit(lambda x: x + np.random.rand()),
    ],
)
def test_a_draw_gives_one_warning_at_the_users_line(fn):
    with pytest.warns(UserWarning, match=r"fn \(<lambda>\) draws.*frozen.*noisy=True") as caught:
        problem = mmo.Problem(fn, *BOX)
        problem.evaluate([0, 0])
    assert [warning.filename for warning in caught] == [__file__]


def test_a_draw_that_seldom_changes_the_trace_is_noticed(monkeypatch):
    monkeypatch.setattr(threading, "active_count", lambda: 1)
    with pytest.warns(UserWarning, match=r"fn \(Simulator\) draws"):
        mmo.Problem(Simulator(), *BOX)


@pytest.mark.parametrize("what", ["constraints", "equalities", "repair", "features"])
def test_the_warning_names_the_function(what):
    def jitter(x):
        return x * generator.random()

    with pytest.warns(UserWarning, match=rf"{what} \(jitter\) draws"):
        mmo.Problem(lambda x: x, *BOX, **{what: jitter})


@pytest.mark.parametrize(
    "fn",
    [
        lambda x: x + np.random.default_rng(0).random(),
        seeds_the_global_generator,
        lambda x: jax.pure_callback(lambda v: v + np.float32(generator.random()), x, x),
    ],
)
def test_seeded_constants_and_callbacks_give_no_warning(fn):
    with warnings.catch_warnings(action="error"):
        mmo.Problem(fn, *BOX)


def test_another_threads_draws_give_no_warning():
    def fn(x):
        asked.release()
        assert answered.acquire(timeout=10)
        return x

    def draw_when_asked():
        while asked.acquire() and not is_over.is_set():
            np.random.rand()
            answered.release()

    asked, answered, is_over = threading.Semaphore(0), threading.Semaphore(0), threading.Event()
    threading.Thread(target=draw_when_asked, daemon=True).start()
    try:
        mmo.Problem(fn, *BOX)
    finally:
        is_over.set()
        asked.release()


def test_the_generators_are_left_as_they_are():
    def states():
        return pickle.dumps([np.random.get_state(), random.getstate(), generator])

    before = states()
    mmo.Problem(lambda x: x * (generator is not None), *BOX)
    assert states() == before


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"fn": lambda x, key: x}, "pass noisy=True"),
        ({"fn": lambda x, data, *, key: x, "data": 1.0}, "pass noisy=True"),
        ({"fn": lambda x: x, "constraints": lambda x, key: x}, "constraints.*pass noisy=True"),
        ({"fn": lambda x: x, "repair": lambda x, key: x}, "repair never gets a random key"),
    ],
)
def test_an_argument_key_without_noisy_is_explained(given, message):
    with pytest.raises(mmo.InputError, match=message):
        mmo.Problem(lower=BOX[0], upper=BOX[1], **given)
