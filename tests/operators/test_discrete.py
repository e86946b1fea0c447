"""The operators for permutations, bits and angles, against versions that work on plain lists."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import jaxmmo as mmo
from jaxmmo.operators import Context, discrete, mixed, rounding
from jaxmmo.operators.axes import Axes
from jaxmmo.problems.space import Space
from tests.helpers.inputs import KEY, fast, seeds

orders, places = st.permutations(range(7)), st.integers(0, 6)
SPACE = Space(
    {
        "order": mmo.Permutation(5),
        "bits": mmo.Integer(0, 1, shape=6),
        "count": mmo.Integer(2, 5),
        "kind": mmo.Choice(["a", "b", "c"]),
    }
)
AXES = SPACE.axes._replace(lower=jnp.asarray(SPACE.axes.lower), upper=jnp.asarray(SPACE.axes.upper))
CIRCLE = Axes(jnp.array([0.0, 0]), jnp.array([360.0, 1]), (False, False), periodic=(0,))


def positions(order):
    return np.argsort(order)[None].astype(np.float32)


def context_of(axes):
    run = {"progress": 0.0, "remaining": 0, "generation": 0, "turn": 0}
    return Context(**axes._asdict(), **run, n_obj=2, normalize=True)


def valid_points(seed, count=50):
    return jnp.asarray(SPACE.axes.sample(np.random.default_rng(seed), count))


def assert_valid(x):
    x = np.asarray(x, float)
    decoded = SPACE.decode(x)
    assert mmo.Problem.black_box(None, space=SPACE.tree, n_obj=1).encoding.is_inside(decoded).all()
    np.testing.assert_array_equal(SPACE.encode(decoded), x)


@given(orders, orders, places, places)
def test_order_crossover_keeps_a_segment_and_fills_the_rest_in_order(a, b, i, j):
    start, end = sorted((i, j))
    kept = a[start : end + 1]
    rest = [item for item in b if item not in kept]
    child = fast(discrete.order_crossover)(positions(a), positions(b), start, end)
    assert np.argsort(child[0]).tolist() == rest[:start] + kept + rest[start:]


@given(orders, places, places)
def test_the_three_moves_of_a_permutation(order, i, j):
    start, end = min(i, j), max(i, j) + 1
    inserted, swapped = list(order), list(order)
    inserted.insert(j, inserted.pop(i))
    swapped[i], swapped[j] = order[j], order[i]
    expected = {
        discrete.reversed_between: order[:start] + order[start:end][::-1] + order[end:],
        discrete.inserted: inserted,
        discrete.swapped: swapped,
    }
    for move, wanted in expected.items():
        assert fast(move)(positions(order), i, j).tolist() == positions(wanted).tolist()


@jax.jit
def bred(a, b):
    first, second = mixed.crossover(KEY, a, b, 20.0, 1.0, context_of(AXES))
    return first, second, mixed.mutate(KEY, first, 20.0, 0.3, AXES, is_valid=True)


@given(seeds)
def test_children_share_out_their_parents_bits_and_are_valid_orders(seed):
    a, b = valid_points(seed), valid_points(seed + 1)
    first, second, mutated = map(np.asarray, bred(a, b))
    np.testing.assert_array_equal((first + second)[:, 5:11], (a + b)[:, 5:11])
    assert (first[:, 5:11] != a[:, 5:11]).any() and (mutated[:, :11] != first[:, :11]).any(0).all()
    for x in (first, second, mutated):
        assert (np.sort(x[:, :5]) == np.arange(5)).all() and np.isin(x[:, 5:11], (0, 1)).all()


def test_a_neighbour_is_valid_and_differs_in_exactly_one_variable():
    x = valid_points(0, 400)
    moved = jax.jit(lambda x: discrete.random_neighbour(KEY, x, AXES))(x)
    assert_valid(moved)
    changed = np.array([(moved != x)[:, slot.axes].any(1) for slot in SPACE.slots])
    assert (changed.sum(0) == 1).all() and changed.any(1).all()
    ones_gained = (moved - x)[changed[1], 5:11].sum(1)
    assert set(ones_gained.tolist()) == {-1, 0, 1}  # Flips, and exchanges that keep the count.


def test_rounding_makes_any_point_valid_and_leaves_a_valid_one_alone():
    rounded = jax.jit(lambda x: rounding.round_and_clip(KEY, x, AXES, moved=False))
    x = valid_points(0, 600)
    np.testing.assert_array_equal(rounded(x), x)
    assert_valid(rounded(x + np.random.default_rng(0).normal(0, 2, x.shape)))
    tied = np.asarray(rounded(0 * x))[:, :5]
    assert len(np.unique(tied, axis=0)) > 110  # Of the 120 orders: no item wins the ties.


def test_a_discrete_space_counts_its_points():
    assert SPACE.axes.n_points == 120 * 2**6 * 4 * 3
    assert SPACE.axes.binary == tuple(range(5, 11)) and SPACE.axes.permutations == ((0, 5),)


def test_children_of_angles_on_both_sides_of_zero_stay_near_zero():
    a, b = jnp.tile(jnp.array([358.0, 0.5]), (2000, 1)), jnp.tile(jnp.array([2.0, 0.5]), (2000, 1))
    first, _ = jax.jit(lambda: mixed.crossover(KEY, a, b, 20.0, 1.0, context_of(CIRCLE)))()
    angles = np.asarray(CIRCLE.confined(first))[:, 0]
    assert np.minimum(angles, 360 - angles).max() < 5 and (angles < 180).any()

    at_zero = jnp.zeros((2000, 2))
    mutated = jax.jit(lambda: mixed.mutate(KEY, at_zero, 20.0, 1.0, CIRCLE, is_valid=True))()
    assert abs((mutated[:, 0] < 0).mean() - 0.5) < 0.05 and (mutated[:, 1] >= 0).all()


@given(st.floats(-1000, 1000, width=32), st.floats(0, 359, width=32))
def test_angles_are_wrapped_and_measured_the_short_way_round(a, b):
    circle = CIRCLE._replace(lower=np.zeros(2), upper=np.array([360.0, 1]))
    x, y = np.array([a, 0.5]), np.array([b, 0.5])
    short_way = min((a - b) % 360, (b - a) % 360)
    assert 0 <= circle.wrapped(x)[0] < 360
    assert np.isclose(abs(circle.nearest_image(x, y) - y)[0], short_way, atol=1e-9)
    chord = 360 / np.pi * np.sin(np.pi * short_way / 360)
    assert np.isclose(
        np.linalg.norm(circle.embedded(circle.wrapped(x)) - circle.embedded(y)), chord
    )


def test_the_distance_between_orders_does_not_depend_on_the_items_labels():
    encoding = mmo.Problem.black_box(None, space=mmo.Permutation(4), n_obj=1).encoding
    every, labels = np.array(list(itertools.permutations(range(4)))), np.array([2, 0, 3, 1])
    before, after = (encoding.position(x) for x in (every, labels[every]))
    distances = [np.linalg.norm(x - x[0], axis=1) for x in (before, after)]
    np.testing.assert_allclose(*distances)
    assert distances[0].argmax() == len(every) - 1  # The reverse is the farthest.
