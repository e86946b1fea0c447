"""What `print(result)` and `print(result.choose())` say."""

import pickle
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxmmo as mmo
from jaxmmo.results.contrasts import DesignTable
from tests.helpers import made_up, sampled

T = np.linspace(0, 1, 21)
FRONT = np.column_stack([T, (1 - T) ** 2])


def copies(designs, **labels):
    """A mode for each design. Along each, only the first variable changes."""
    x = np.repeat(np.array(designs, float), len(T), axis=0)
    x[:, 0] = np.tile(T, len(designs))
    subsets = np.arange(len(x)) // len(T)
    return made_up.result(x, np.tile(FRONT, (len(designs), 1)), subsets, **labels)


def test_a_mode_is_printed_with_its_objectives_and_its_few_variables():
    lines = repr(made_up.three_lines(objectives=["cost", "mass"])).splitlines()
    assert lines[1] == "3 modes, 1 of them local"
    assert lines[-2:] == [
        "  2: local, 101 solutions: cost = 0.2 to 1.2, mass = 0.2 to 1.2",
        "     x1 = 0 to 1, x2 = 0.9",
    ]


def test_of_many_variables_those_that_set_a_mode_apart_are_printed():
    designs = np.full((3, 30), 0.5)
    designs[1, 11], designs[2, 24] = 0.9, 0.8
    assert {line.strip() for line in repr(copies(designs)).splitlines()[3::2]} == {
        "set apart by x12 = 0.5, x25 = 0.5",
        "set apart by x12 = 0.9, x25 = 0.5",
        "set apart by x12 = 0.5, x25 = 0.8",
    }


@settings(max_examples=30)
@given(st.integers(0, 2**32 - 1), st.integers(2, 6))
def test_the_separating_bits_rule_out_every_other_mode(seed, n_modes):
    rng = np.random.default_rng(seed)
    x = (rng.choice(2**10, n_modes, replace=False)[:, None] >> np.arange(10)) % 2
    table = DesignTable.of(sampled.black_box(mmo.Integer(0, 1, shape=10)), x, None)
    for row in range(n_modes):
        columns = table.separating_columns(np.arange(n_modes), row, np.arange(10), 1, 8)
        assert (x[:, columns] == x[row, columns]).all(1).sum() == 1


def test_an_angle_that_crosses_zero_is_not_taken_to_span_its_range():
    space = {"t": mmo.Real(0, 1, shape=5), "angle": mmo.Real(0, 360, periodic=True)}
    x = np.zeros((42, 6))
    x[:, 0], x[:, 5] = np.tile(T, 2), np.r_[(350 + 20 * T) % 360, 170 + 20 * T]
    result = made_up.result(x, np.tile(FRONT, (2, 1)), np.arange(42) // 21, space=space)
    assert "set apart by angle = 350 to 10\n" in repr(result) + "\n"


def test_features_are_what_sets_a_mode_apart_if_there_are_any():
    problem = sampled.black_box(mmo.Real(0, 1, shape=6), features=lambda x: x[4:] - x[:2] * [0, 1])
    x = np.zeros((42, 6))
    x[:, 0], x[21:, 4] = np.tile(T, 2), 0.75
    result = sampled.result(problem, x, np.tile(FRONT, (2, 1)))
    assert repr(result.modes()[1]).endswith("set apart by feature1 = 0.75")
    assert repr(result.choose()).endswith("feature1 = 0.75 (not 0); x[4] = 0.75 (not 0)")


def test_a_pick_says_what_differs_in_each_alternative():
    space = {"t": mmo.Real(0, 1), "coils": mmo.Integer(3, 20), "alloy": mmo.Choice(["a", "b", "c"])}
    pick = copies([[0, 5, 0], [0, 5, 1], [0, 12, 2]], space=space).choose(tolerance=0)
    lines = repr(pick).splitlines()
    assert re.fullmatch(r"Chosen from mode \d: f1 = 0.5, f2 = 0.25", lines[0])
    assert lines[2] == "2 other designs reach this trade-off, and differ as follows"
    chosen = pick.design
    for other, line in zip(pick.alternatives, lines[4::2], strict=True):
        coils, alloy = int(other.x[1]), "abc"[int(other.x[2])]
        assert f"alloy = {alloy} (not {chosen['alloy']})" in line and "t =" not in line
        assert (f"coils = {coils} (not {chosen['coils']})" in line) == (coils != chosen["coils"])


def test_bits_are_printed_by_those_that_are_set():
    x = np.zeros((2, 13))
    x[0, [0, 6]], x[1, [6, 11]] = 1, 1
    pick = made_up.result(x, [[2, 1], [2, 1]], integer=True).choose()
    own, other = ("x1", "x12") if pick.x[0] else ("x12", "x1")
    lines = repr(pick).splitlines()
    assert lines[1].strip() == f"2 of 13 bits are 1: {'x1, x7' if pick.x[0] else 'x7, x12'}"
    assert lines[-1].strip() == f"{other} set to 1; {own} set to 0"


def test_a_single_mode_of_bits_names_those_that_are_usually_set():
    x = np.tril(np.ones((5, 8)))
    (mode,) = made_up.result(x, np.c_[x.sum(1), -x.sum(1)], integer=True).modes()
    assert repr(mode).endswith("1 to 5 of 8 bits are 1, most often x1, x2, x3")


def test_a_reversed_order_is_called_so():
    x = [[0, 2, 1, 4, 3], [3, 4, 1, 2, 0]]
    pick = made_up.result(x, [[1, 1], [1, 1]], space=mmo.Permutation(5)).choose()
    assert repr(pick).endswith(f"x = [{' '.join(map(str, pick.design[::-1]))}] (in reverse)")


@pytest.mark.filterwarnings("ignore:float32 cannot resolve")
def test_values_with_a_large_offset_get_enough_digits_to_differ():
    space = {"t": mmo.Real(0, 1), "hertz": mmo.Real(50_000, 50_001)}
    text = repr(copies([[0, 50_000.25], [0, 50_000.75]], space=space))
    assert "hertz = 50000.25" in text and "hertz = 50000.75" in text


def test_long_lists_are_cut_short_and_modes_can_be_pickled():
    result = copies(np.column_stack([np.zeros(14), np.eye(14)]))
    assert repr(result).endswith("\n  and 4 more") and repr(result.choose()).endswith("and 3 more")
    assert repr(pickle.loads(pickle.dumps(result.modes()))) == repr(result.modes())
