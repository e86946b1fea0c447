"""The numerical steps inside the emitters, against NumPy or a known answer."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given

from jaxmmo.emitters import gaussian_process
from jaxmmo.emitters.lbfgs import Pairs
from jaxmmo.emitters.ma_es import Strategy
from jaxmmo.emitters.work_queue import WorkQueue
from jaxmmo.operators import hill_valley
from tests.helpers import plain, quick
from tests.helpers.inputs import context, seeds

pytestmark = pytest.mark.usefixtures("quick_compiler")
with_pair, direction = quick.jit(Pairs.with_pair), quick.jit(Pairs.direction)


@given(seeds)
def test_the_two_loops_equal_the_bfgs_update_of_a_matrix(seed):
    """Of five pairs, one is not convex and the oldest no longer fits."""
    rng = np.random.default_rng(seed)
    root, diagonal, gradient = rng.normal(size=(6, 6)), rng.uniform(1, 3, 6), rng.normal(size=6)
    steps = rng.normal(size=(5, 6))
    changes = steps @ (root @ root.T + np.eye(6)) * np.array([1, 1, -1, 1, 1])[:, None]
    pairs = Pairs(*jnp.zeros((2, 3, 6)))
    for s, y in zip(steps, changes, strict=True):
        pairs = with_pair(pairs, s, y)
    inverse = np.diag(diagonal) * (s @ y) / (y**2 @ diagonal)
    for s, y in zip(steps[[1, 3, 4]], changes[[1, 3, 4]], strict=True):
        left = np.eye(6) - np.outer(s, y) / (s @ y)
        inverse = left @ inverse @ left.T + np.outer(s, s) / (s @ y)
    np.testing.assert_allclose(
        direction(pairs, gradient, diagonal), -inverse @ gradient, 1e-3, 1e-4
    )


def test_the_gaussian_process_equals_the_textbook_formulas():
    rng = np.random.default_rng(0)
    x, y, at = rng.random((12, 3)), rng.normal(size=(12, 2)), rng.random((5, 3))
    mean, deviation = quick.jit(gaussian_process.predict)(x, y, np.arange(12) < 9, at, 0.5, 0.01)

    def kernel(a):
        return (1 + plain.distances(a, x[:9]) / 0.5) * np.exp(-plain.distances(a, x[:9]) / 0.5)

    inverse, residuals = np.linalg.inv(kernel(x[:9]) + 0.01 * np.eye(9)), y[:9] - y[:9].mean(0)
    unexplained = 1 - np.diag(kernel(at) @ inverse @ kernel(at).T)
    variance = np.outer(unexplained, np.diag(residuals.T @ inverse @ residuals) / 9)
    np.testing.assert_allclose(mean, y[:9].mean(0) + kernel(at) @ inverse @ residuals, atol=1e-3)
    np.testing.assert_allclose(deviation, np.sqrt(variance), rtol=1e-3)


def test_an_evolution_strategy_does_not_blow_up_where_the_bounds_are_low():
    def generation(strategy, key):
        z = jax.random.normal(key, (16, 10))
        cost = -((jnp.clip(strategy.points(z), 0, 1) - 0.5) ** 2).sum(-1)
        return strategy.updated(z, cost, max_deviation=0.3), None

    start = Strategy.new(jnp.full(10, 0.6), jnp.float32(0.1))
    end = jax.lax.scan(generation, start, jax.random.split(jax.random.key(0), 300))[0]
    assert end.step_length < 0.01 and (abs(end.mean - 0.5) > 0.49).all()


def test_a_queue_issues_each_item_once_unless_nothing_came_back():
    offered = jnp.array([True, False, True, True])
    queue = WorkQueue.empty(4).refilled(5).issue(offered)
    assert queue.items.tolist() == queue.advance(~jnp.ones(4, bool)).issue(offered).items.tolist()
    queue = queue.advance(offered).issue(offered)
    assert queue.items.tolist() == [3, -1, 4, -1] and queue.advance(queue.taken).is_done


def test_a_hill_valley_test_goes_the_short_way_round_and_keeps_a_choice():
    told = context(3).unchecked(periodic=(1,), binary=(2,), whole=(False, False, True))
    point = hill_valley.between(jnp.array([0.1, 0.1, 0]), jnp.array([0.9, 0.9, 1]), 0.25, told)
    np.testing.assert_allclose(point, [0.3, 0.05, 0], atol=1e-6)
    assert hill_valley.is_hill(jnp.array([1.0, 2.05, 3]), 2, 0, tolerance=0.1).tolist() == [0, 0, 1]
