"""Figures of the scores of a study."""

import math
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from jaxmmo.base import checks, files
from jaxmmo.metrics.scores import TITLES
from jaxmmo.plot.canvas import (
    HIGHLIGHT_COLOUR,
    Highlight,
    colour,
    escape_label,
    highlighted,
    one_panel,
    panels,
    save_figure,
)

if TYPE_CHECKING:
    import pandas

_LOG_SCALE_RATIO = 20
"""Box plots get a log scale if the greatest score is over this many times the least."""


def boxes(
    runs: "pandas.DataFrame",
    metric: str = "igdx",
    path: files.PathLike | None = None,
    *,
    highlight: Highlight = None,
    ax: Axes | None = None,
) -> Figure:
    """Draws box plots of a study's scores, with a panel for each problem.

    Args:
        runs: A study's `report.runs`. Its first columns are `problem`, `algorithm` and `seed`, and
            the others include the scores.
        metric: The column to draw. The default is the inverted generational distance in decision
            space (IGDX), for which lower is better.
        path: Where to save the figure. By default it is not saved.
        highlight: The label of an algorithm that is to stand out, or several.
        ax: The matplotlib axes to draw in, if there is one problem. By default a figure is made.

    Returns:
        The matplotlib figure. Each panel has a box for each algorithm.

    Examples:
        >>> import pandas
        >>> rows = [("MMF1", name, seed, 0.1 + 0.01 * seed) for name in "AB" for seed in range(5)]
        >>> runs = pandas.DataFrame(rows, columns=["problem", "algorithm", "seed", "igdx"])
        >>> ax = mmo.plot.boxes(runs).axes[0]
        >>> ax.get_title(), [label.get_text() for label in ax.get_yticklabels()]
        ('MMF1', ['A', 'B'])
    """
    checks.keywords("metric", [metric], runs.columns[3:])
    algorithms = list(runs.algorithm.unique())
    chosen, count = highlighted(highlight, algorithms), max(runs.problem.nunique(), 1)
    size = 4.6, 1.3 + (0.3 if len(algorithms) < 10 else 0.2) * len(algorithms)
    if count > 1 and ax is not None:
        raise checks.InputError(f"ax can hold one problem, and the runs have {count}: choose one")
    if count > 1:
        figure, axes = panels(count, size=size)
    else:
        figure, *axes = one_panel(ax, size)
    for panel, (problem, rows) in zip(axes, runs.groupby("problem", sort=False), strict=False):
        samples = [rows[metric][rows.algorithm == name].to_numpy() for name in algorithms]
        drawn = panel.boxplot(
            [sample[np.isfinite(sample)] for sample in samples],
            orientation="horizontal",
            tick_labels=[escape_label(name) for name in algorithms],
            widths=0.6,
            patch_artist=True,
            boxprops={"facecolor": "white"},
            medianprops={"color": "black"},
            flierprops={"markersize": 3},
        )
        for name, box, tick in zip(
            algorithms, drawn["boxes"], panel.get_yticklabels(), strict=True
        ):
            if name in chosen:
                box.set(facecolor=HIGHLIGHT_COLOUR, edgecolor=HIGHLIGHT_COLOUR)
                tick.set(color=HIGHLIGHT_COLOUR, fontweight="bold")
        panel.set(title=escape_label(problem), xlabel=escape_label(TITLES.get(metric, metric)))
        finite = rows[metric][np.isfinite(rows[metric])]
        if finite.max() > _LOG_SCALE_RATIO * finite.min() > 0:
            panel.set_xscale("log")
            panel.xaxis.set_minor_formatter(NullFormatter())  # Those labels would overlap.
        panel.invert_yaxis()
    return save_figure(figure, path)


def ranks(
    ranks: "pandas.Series",
    path: files.PathLike | None = None,
    *,
    highlight: Highlight = None,
    ax: Axes | None = None,
) -> Figure:
    """Draws a bar for each algorithm's Friedman mean rank. Lower is better.

    Args:
        ranks: The mean ranks by algorithm, as a study's `report.ranks(metric)` returns them.
        path: Where to save the figure. By default it is not saved.
        highlight: The label of an algorithm that is to stand out, or several.
        ax: The matplotlib axes to draw in. By default a new figure is made.

    Returns:
        The matplotlib figure, with the best algorithm at the top.

    Examples:
        >>> import pandas
        >>> ax = mmo.plot.ranks(pandas.Series({"A": 1.25, "B": 1.75})).axes[0]
        >>> [label.get_text() for label in ax.texts]
        ['1.75', '1.25']
    """
    ordered = ranks.sort_values(ascending=False)
    chosen = highlighted(highlight, ranks.index)
    figure, panel = one_panel(ax, (6, 1 + 0.35 * len(ordered)))
    colours = [HIGHLIGHT_COLOUR if name in chosen else colour(0) for name in ordered.index]
    bars = panel.barh([escape_label(name) for name in ordered.index], ordered, color=colours)
    panel.bar_label(bars, fmt="%.2f", padding=3)
    panel.set_xlabel("Friedman mean rank (lower is better)")
    return save_figure(figure, path)


def _groups_within(ranks: np.ndarray, difference: float) -> list[tuple[int, int]]:
    """The first and last position of each maximal group of sorted ranks within `difference`."""
    lasts = np.searchsorted(ranks, ranks + difference, "right") - 1
    return [
        (first, last)
        for first, last in enumerate(lasts)
        if last > first and (first == 0 or last > lasts[first - 1])
    ]


def critical_difference(
    ranks: "pandas.Series",
    difference: float,
    path: files.PathLike | None = None,
    *,
    highlight: Highlight = None,
    ax: Axes | None = None,
) -> Figure:
    """Draws the critical-difference diagram of Demšar (2006).

    The algorithms are placed along an axis of mean ranks, where lower is better. A bar joins each
    group whose ranks do not differ significantly.

    Args:
        ranks: The mean ranks by algorithm, as a study's `report.ranks(metric)` returns them.
        difference: The critical difference, for example that of Nemenyi's test. Ranks that differ
            by no more than this are joined.
        path: Where to save the figure. By default it is not saved.
        highlight: The label of an algorithm that is to stand out, or several.
        ax: The matplotlib axes to draw in. By default a new figure is made.

    Returns:
        The matplotlib figure.

    Examples:
        >>> import pandas
        >>> ranks = pandas.Series({"A": 1.2, "B": 1.9, "C": 2.9})
        >>> mmo.plot.critical_difference(ranks, 0.8).axes[0].get_title()
        'Mean rank; bars join those within 0.80'
    """
    ordered = ranks.sort_values(kind="stable")
    values, count = ordered.to_numpy(), len(ordered)
    groups = _groups_within(values, difference)
    # The y axis points down from the axis of ranks. The bars come first, and then the rows of
    # names, with the better half of the algorithms on the left.
    first_name_y = 0.5 * len(groups) + 1
    n_left = math.ceil(count / 2)
    chosen = highlighted(highlight, ranks.index)
    figure, panel = one_panel(ax, (8, 1.1 + 0.24 * (first_name_y + n_left)))
    for level, (first, last) in enumerate(groups, 1):
        panel.plot(values[[first, last]], [0.5 * level] * 2, color="black", lw=3, zorder=3)
    for i, (name, rank) in enumerate(ordered.items()):
        if i < n_left:
            x, y, alignment = 0.8, first_name_y + i, "right"
        else:
            x, y, alignment = count + 0.2, first_name_y + count - 1 - i, "left"
        shade, width = (HIGHLIGHT_COLOUR, 2) if name in chosen else ("0.3", 0.8)
        font = {"color": shade, "fontweight": "bold"} if name in chosen else {}
        panel.plot([rank, rank, x], [0, y, y], color=shade, lw=width)
        panel.text(x, y, f" {escape_label(name)} ({rank:.2f}) ", ha=alignment, va="center", **font)
    panel.set(xlim=(0.8, count + 0.2), ylim=(first_name_y + n_left - 0.5, 0), yticks=[])
    panel.set_xticks(range(1, count + 1, math.ceil(count / 12)))
    panel.xaxis.tick_top()
    panel.spines[["left", "bottom"]].set_visible(False)
    panel.spines["top"].set_visible(True)
    panel.set_title(f"Mean rank; bars join those within {difference:.2f}", fontsize=10)
    return save_figure(figure, path)
