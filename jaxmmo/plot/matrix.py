"""Draws designs as a matrix, with a row for each design and a column for each variable.

Parallel coordinates cannot be read for bits, permutations or hundreds of variables.
"""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgba

from jaxmmo.plot.canvas import escape_label
from jaxmmo.plot.spaces import Group

_MAX_ROWS, _MAX_LABELLED_ROWS = 240, 26
"""The most designs that are drawn; and the most that have labels, or numbers in their cells."""
_MAX_NUMBERED_ITEMS = 20
"""The cells of a longer permutation are too narrow for their items' numbers."""
_MAX_LABELS = 20
"""With more variables or arrays than this, only some of them are labelled."""


class Matrix(NamedTuple):
    """The settings for drawing designs as a matrix.

    Attributes:
        kind: "bits" if every variable is 0 or 1, "items" if all belong to permutations, and
            otherwise "values".
        blocks: The name and the first column of each variable, or of each array of variables.
    """

    kind: Literal["bits", "items", "values"]
    blocks: Sequence[tuple[str, int]]


def _sampled_rows(objectives: Sequence[np.ndarray], limit: int) -> list[np.ndarray]:
    """For each group, evenly spaced rows in the order of the first objective: at least one."""
    fraction = min(limit / max(sum(map(len, objectives)), 1), 1)
    sampled = []
    for f in objectives:
        count = min(max(int(fraction * len(f) + 1e-9), 1), len(f))
        order = np.argsort(f[:, 0], kind="stable")
        sampled.append(order[np.linspace(0, len(f) - 1, count).round().astype(int)])
    return sampled


def _label_columns(ax: Axes, blocks: Sequence[tuple[str, int]], n_columns: int) -> None:
    """Labels each variable or array. The entries of a single array are numbered instead."""
    if len(blocks) == 1:
        ax.set_xticks(range(0, n_columns, math.ceil(n_columns / _MAX_LABELS * 2)))
        ax.set_xlabel(f"position in {escape_label(blocks[0][0])}")
        return
    edges = np.array([start for _, start in blocks] + [n_columns]) - 0.5
    if len(blocks) < min(n_columns, _MAX_LABELS):
        for edge in edges[1:-1]:
            ax.axvline(edge, color="black", linewidth=0.6)
    # A label is left out if it would overlap the one before it.
    ticks: dict[float, str] = {}
    for (name, _), middle in zip(blocks, (edges[:-1] + edges[1:]) / 2, strict=True):
        if not ticks or middle - max(ticks) >= n_columns / _MAX_LABELS:
            ticks[middle] = escape_label(name if len(name) <= 22 else "…" + name[-21:])
    ax.set_xticks(list(ticks), list(ticks.values()), rotation=90, fontsize=8)


def _add_colour_bar(ax: Axes, colour_map: str, ends: tuple[float, float], label: str) -> None:
    colours = ScalarMappable(Normalize(*ends), colour_map)
    bar = ax.figure.colorbar(colours, cax=ax.inset_axes((1.02, 0, 0.03, 1)))
    bar.set_label(label, fontsize=8)
    bar.ax.tick_params(labelsize=8)


def draw_matrix(
    ax: Axes,
    matrix: Matrix,
    groups: Sequence[Group],
    box: np.ndarray,
    objectives: Sequence[np.ndarray],
    objective_name: str,
) -> None:
    """Draws the groups one below another, each with a strip of its colour on the left.

    Args:
        ax: The panel to draw on.
        matrix: The kind of matrix, and the names of its columns.
        groups: The designs. Large groups are thinned.
        box: The lower and upper bounds of the variables, as two rows.
        objectives: For each group, its designs' objectives. The first orders the rows.
        objective_name: The name of that objective.
    """
    n_columns = box.shape[1]
    has_numbers = matrix.kind == "items" and n_columns <= _MAX_NUMBERED_ITEMS
    sampled = _sampled_rows(objectives, _MAX_LABELLED_ROWS if has_numbers else _MAX_ROWS)
    x = np.concatenate([points[rows] for (points, _, _), rows in zip(groups, sampled, strict=True)])
    first = np.concatenate([f[rows, 0] for f, rows in zip(objectives, sampled, strict=True)])
    sizes = [len(rows) for rows in sampled]
    strip = np.repeat([to_rgba(shade) for _, shade, _ in groups], sizes, axis=0)[:, None]
    unit = (x - box[0]) / np.where(box[1] > box[0], box[1] - box[0], 1)

    if matrix.kind == "bits":
        cells = np.where(x[..., None] > 0.5, strip, to_rgba("0.95"))
    elif has_numbers:
        cells = colormaps["turbo"](unit, alpha=0.55)
        for (row, column), item in np.ndenumerate(x) if len(x) <= 2 * _MAX_LABELLED_ROWS else ():
            ax.text(column, row, f"{item:.0f}", ha="center", va="center_baseline", fontsize=7)
    else:
        colour_map = "turbo" if matrix.kind == "items" else "RdBu_r"
        cells = colormaps[colour_map](unit)
        if np.ptp(box, axis=1).any() or box[0, 0] == box[1, 0]:
            _add_colour_bar(ax, colour_map, (0, 1), "share of the variable's range")
        else:
            _add_colour_bar(ax, colour_map, tuple(box[:, 0]), matrix.kind.removesuffix("s"))

    style: dict = {"aspect": "auto", "interpolation": "nearest"}
    left, bottom = -0.5 - 0.04 * n_columns, len(x) - 0.5
    ax.imshow(cells, **style)
    ax.imshow(strip, extent=(left, left + 0.03 * n_columns, bottom, -0.5), **style)
    ax.set(xlim=(left, n_columns - 0.5), ylim=(bottom, -0.5))
    if len(x) <= _MAX_LABELLED_ROWS:
        ax.hlines(np.arange(len(x)) + 0.5, -0.5, n_columns - 0.5, color="white", linewidth=1)
    for edge in np.cumsum(sizes)[:-1] - 0.5:
        ax.axhline(edge, color="black", linewidth=0.6)
    labelled = range(0, len(x), 1 if len(x) <= _MAX_LABELLED_ROWS else math.ceil(len(x) / 12))
    ax.set_yticks(labelled, [f"{first[row]:.4g}" for row in labelled], fontsize=8)
    total = sum(map(len, objectives))
    designs = f"{len(x)} of the {total} designs" if len(x) < total else "the designs"
    ax.set_ylabel(f"{designs}, by {escape_label(objective_name)}")
    _label_columns(ax, matrix.blocks, n_columns)
    if matrix.kind == "bits":
        ax.set_xlabel("; ".join(filter(None, [ax.get_xlabel(), "a coloured cell is 1"])))
