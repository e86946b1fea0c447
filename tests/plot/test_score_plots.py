"""Figures of scores: the user's axes, highlights, legends, and what a line may join."""

import types

import numpy as np
import pandas as pd
import pytest
import xarray
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import jaxmmo as mmo
from jaxmmo.plot.canvas import HIGHLIGHT_COLOUR
from jaxmmo.plot.run_data import ScoreHistory

RANKS = pd.Series({"A": 1.2, "B": 1.8})
RUNS = pd.DataFrame(
    {"problem": "P", "algorithm": list("AABB"), "seed": 0, "igdx": [1, 2, 3, np.inf]}
)
GRID = xarray.Dataset(
    {"igdx": (("a", "b", "seed"), np.ones((2, 2, 3)))}, {"a": [1, 2], "b": [3, 4]}
)


def curves(count):
    def one(level):
        history = {"evaluations": np.array([[1, 2]]), "igdx": np.array([[level + 1, 1]])}
        described = ScoreHistory("", mmo.problems.get("MMF1"), history)
        return types.SimpleNamespace(_score_history=lambda: described)

    return {f"algorithm {i}": one(i) for i in range(count)}


@pytest.mark.parametrize(
    "draw",
    [
        lambda ax: mmo.plot.ranks(RANKS, ax=ax),
        lambda ax: mmo.plot.critical_difference(RANKS, 1, ax=ax),
        lambda ax: mmo.plot.boxes(RUNS, ax=ax),
        lambda ax: mmo.plot.heat_map(GRID, ax=ax),
        lambda ax: mmo.plot.convergence(curves(7), ax=ax),
    ],
)
def test_a_panel_is_drawn_in_the_users_axes(draw):
    figure = Figure(figsize=(5, 3))
    other, own = figure.subplots(2)
    assert draw(own) is figure and own.has_data() and not other.has_data()
    assert figure.get_size_inches().tolist() == [5, 3]


def test_the_legend_of_many_curves_is_beside_them_and_all_look_different():
    figure = mmo.plot.convergence(curves(24))
    figure.draw_without_rendering()
    ax = figure.axes[0]
    legend = ax.get_legend().get_window_extent()
    assert ax.get_window_extent().x1 <= legend.x0 and legend.x1 <= figure.bbox.x1 and legend.y0 >= 0
    assert len({(line.get_color(), line.get_linestyle()) for line in ax.lines}) == 24


def test_only_numbers_in_order_are_joined_by_a_line():
    scores = ("config", "seed"), [[3.0, 3], [1, 1], [2, 2]]
    listed = xarray.Dataset({"igdx": scores}, {"config": [0, 1, 2], "mu": ("config", [9, 2, 4])})
    ax = mmo.plot.heat_map(listed).axes[0]
    assert [line.get_linestyle() for line in ax.lines] == ["None"]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["mu=9", "mu=2", "mu=4"]
    (line,) = mmo.plot.heat_map(listed.swap_dims(config="mu")).axes[0].lines
    assert line.get_xydata().tolist() == [[2, 1], [4, 2], [9, 3]]


def test_a_heat_map_takes_the_geometric_mean_of_problems():
    table = xarray.concat([GRID, 100 * GRID], pd.Index(["P", "Q"], name="problem"))
    ax = mmo.plot.heat_map(table).axes[0]
    assert (ax.get_ylabel(), ax.get_xlabel()) == ("a", "b")
    np.testing.assert_allclose(ax.images[0].get_array(), 10)


def test_a_highlight_stands_out_and_a_pdf_has_no_type_3_font(tmp_path):
    ax = mmo.plot.boxes(RUNS, path=tmp_path / "b.pdf", highlight="B").axes[0]
    assert [to_hex(box.get_facecolor()) for box in ax.patches] == ["#ffffff", HIGHLIGHT_COLOUR]
    assert b"Type3" not in (tmp_path / "b.pdf").read_bytes()
    with pytest.raises(mmo.InputError, match="unknown algorithm to highlight 'C'"):
        mmo.plot.ranks(RANKS, highlight="C")
