"""`known=` and `initial=` take designs of any form, angles, permutations and noisy samples."""

import dataclasses
import pickle
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas
import pytest

import jaxmmo as mmo
from jaxmmo.runner.known import given_points, known_points
from tests.helpers import sampled


class Pair(NamedTuple):
    weights: Any
    gain: Any


@jax.tree_util.register_dataclass
@dataclasses.dataclass
class Layer:
    weight: Any
    bias: Any


@jax.tree_util.register_pytree_node_class
class WithoutKeys:
    def __init__(self, *children):
        self.children = children

    def tree_flatten(self):
        return self.children, None

    @classmethod
    def tree_unflatten(cls, _, children):
        return cls(*children)


def real(*shape):
    return mmo.Real(-1, 1, shape=shape)


ANGLE = mmo.Real(0, 360, periodic=True)
PLAIN_SPACES = {
    "flat": {"turn": ANGLE, "order": mmo.Permutation(4), "bits": mmo.Integer(0, 1, shape=3)},
    "nested": {"z": {"kernel": real(2, 2), "bias": real(2)}, "a": {"c": mmo.Choice(["=u", "v"])}},
    "list": [real(), real()],
    "tuple": (real(2), mmo.Permutation(3)),
    "keys that sort otherwise as text": {(1, 2): real(), (1, 10): {2.5: real(), 10.5: real(2)}},
    "permutation": mmo.Permutation(12),
    "matrix": real(3, 4),
    "number": real(),
    "choice": mmo.Choice(["a", "b", "c"]),
}
SPACES = PLAIN_SPACES | {
    "named tuple": Pair(real(2), real()),
    "dataclasses": [Layer(real(2, 2), None), Layer(real(2), real())],
    "class without keys": WithoutKeys(real(), real(2)),
}


@pytest.mark.parametrize("name", SPACES)
def test_points_are_read_back_from_every_form(name, tmp_path):
    problem = sampled.black_box(SPACES[name])
    result = sampled.result(problem)
    result.save(tmp_path / "r.npz")
    result.to_csv(tmp_path / "r.csv")
    loaded = pickle.loads(pickle.dumps(mmo.load(tmp_path / "r.npz")))
    designs, stored = ([p.design(x) for x in result.x] for p in (problem, loaded.problem))
    if name in PLAIN_SPACES:
        assert jax.tree.structure(stored) == jax.tree.structure(designs)
    tables = result, tmp_path / "r.npz", tmp_path / "r.csv", result.to_pandas()
    points = result.x, designs, pickle.loads(pickle.dumps(stored)), problem.design(result.x)
    for given in (*tables, *((x, result.f) for x in points)):
        known = known_points.read(given, problem)
        np.testing.assert_array_equal(known.x, result.x)
        np.testing.assert_array_equal(known.outputs.f, result.f)
    for given in (*tables, *points):
        np.testing.assert_array_equal(given_points.starting_points(given, problem, 9), result.x)
    np.testing.assert_array_equal(
        given_points.starting_points(designs[0], problem, 9), result.x[:1]
    )


def test_a_class_comes_back_from_a_file_with_its_attributes(tmp_path):
    problem = sampled.black_box(Pair([Layer(real(2, 2), None)], ANGLE))
    result = sampled.result(problem)
    result.save(tmp_path / "r.npz")
    design, original = mmo.load(tmp_path / "r.npz").choose().design, result.choose().design
    (layer,), gain = design
    assert gain == design.gain == original.gain and layer.bias is None
    np.testing.assert_array_equal(layer.weight, original.weights[0].weight)


def test_a_square_design_of_arrays_is_not_transposed():
    problem = sampled.black_box(Pair(real(), real()))
    x = np.array([[0.1, 0.2], [0.3, 0.4]])
    np.testing.assert_array_equal(given_points.starting_points(problem.design(x), problem, 9), x)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"net": {"weight": [0, 0]}}, "its 'net' has no 'bias'"),
        ({"net": {"weight": [0, 0], "bias": 0, "scale": 1}}, "has an unknown 'scale'"),
        ({"net": Layer([0, 0, 0], 0)}, r"net.weight cannot be \[0, 0, 0\]"),
    ],
)
def test_a_design_of_another_form_is_refused_with_the_difference(design, message):
    problem = sampled.black_box({"net": Layer(real(2), real())})
    with pytest.raises(mmo.InputError, match=message):
        known_points.read(([design], [[0, 0]]), problem)


def test_angles_are_wrapped_before_duplicates_are_removed():
    problem = sampled.black_box({"turn": ANGLE}, n_obj=1)
    table = pandas.DataFrame({"turn": [-90, 0, 360, 630, 725], "f1": [1, 2, 2, 1, 3]})
    assert known_points.read(table, problem).x[:, 0].tolist() == [270, 0, 5]
    assert given_points.starting_points(table, problem, 9)[:, 0].tolist() == [270, 0, 0, 270, 5]


@pytest.mark.parametrize("order", [[0, 2, 2], [1, 2, 3], [0, 0.5, 2]])
def test_an_invalid_order_is_called_not_a_permutation(order):
    problem = sampled.black_box({"turn": ANGLE, "order": mmo.Permutation(3)}, n_obj=1)
    designs = [{"turn": 0, "order": [2, 0, 1]}, {"turn": 0, "order": order}]
    message = rf"order (is|=) \[{str(order)[1:-1]}\], which is not a permutation of 0 to 2"
    with pytest.warns(UserWarning, match=f"number 2, whose {message}; they are left out"):
        assert known_points.read((designs, [0, 0]), problem).x.tolist() == [[0, 2, 0, 1]]
    with pytest.raises(mmo.InputError, match=rf"initial\[1\] has {message}$"):
        given_points.starting_points(designs, problem, 9)


def test_the_rows_of_one_point_are_averaged_if_the_problem_is_noisy():
    problem = sampled.black_box({"a": real()}, n_obj=1, noisy=True)
    x, f = [[0], [1], [0], [0], [0], [0.5]], [np.nan, 5, 1, 2, 6, np.nan]
    known = known_points.read((x, f, [9, 2, 1, -4, -6, 0]), problem)
    assert known.x[:, 0].tolist() == [1, 0, 0.5]
    np.testing.assert_array_equal(known.outputs.f[:, 0], [5, 3, np.nan])
    assert known.outputs.g[:2, 0].tolist() == [2, -3]
    assert known.outputs.violation[:2].tolist() == [2, 0]  # Most of the second one's are feasible.


def test_a_mean_counts_as_its_samples_but_a_users_column_of_that_name_does_not():
    problem = sampled.black_box({"a": real()}, n_obj=1, noisy=True)
    table = pandas.DataFrame({"a": 0, "f1": [1, 5], "f1_se": [0.1, None], "samples": [3, 0]})
    means = known_points.read(table, problem).outputs
    assert (means.f.item(), means.extras) == (2, {})
    draws = known_points.read(table.drop(columns="f1_se"), problem).outputs
    assert (draws.f.item(), draws.extras) == (3, {0: {"samples": 3}})
