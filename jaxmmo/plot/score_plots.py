"""Figures of the scores of a study or of a parameter sweep."""

import math
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from jaxmmo.base import checks, files
from jaxmmo.metrics.scores import TITLES
from jaxmmo.plot.canvas import colour, escape_label, panels, save_figure

if TYPE_CHECKING:
    import pandas
    import xarray

_LOG_SCALE_RATIO = 20
"""Box plots get a log scale if the greatest score is over this many times the least."""


def boxes(
    runs: "pandas.DataFrame", metric: str = "igdx", path: files.PathLike | None = None
) -> Figure:
    """Draws box plots of a study's scores, with a panel for each problem.

    Args:
        runs: A study's `report.runs`. Its first columns are `problem`, `algorithm` and `seed`, and
            the others are scores.
        metric: The column to draw. The default is the inverted generational distance in decision
            space (IGDX), for which lower is better.
        path: Where to save the figure. By default it is not saved.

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
    figure, axes = panels(max(runs.problem.nunique(), 1), size=(4.6, 1.3 + 0.3 * len(algorithms)))
    for ax, (problem, rows) in zip(axes, runs.groupby("problem", sort=False), strict=False):
        samples = [rows[metric][rows.algorithm == name].to_numpy() for name in algorithms]
        ax.boxplot(
            samples,
            orientation="horizontal",
            tick_labels=[escape_label(name) for name in algorithms],
            widths=0.6,
        )
        ax.set(title=escape_label(problem), xlabel=escape_label(TITLES.get(metric, metric)))
        if rows[metric].max() > _LOG_SCALE_RATIO * rows[metric].min() > 0:
            ax.set_xscale("log")
        ax.invert_yaxis()
    return save_figure(figure, path)


def ranks(ranks: "pandas.Series", path: files.PathLike | None = None) -> Figure:
    """Draws a bar for each algorithm's Friedman mean rank. Lower is better.

    Args:
        ranks: The mean ranks by algorithm, as a study's `report.ranks(metric)` returns them.
        path: Where to save the figure. By default it is not saved.

    Returns:
        The matplotlib figure, with the best algorithm at the top.

    Examples:
        >>> import pandas
        >>> ax = mmo.plot.ranks(pandas.Series({"A": 1.25, "B": 1.75})).axes[0]
        >>> [label.get_text() for label in ax.texts]
        ['1.75', '1.25']
    """
    ordered = ranks.sort_values(ascending=False)
    figure, (ax,) = panels(1, size=(6, 1 + 0.35 * len(ordered)))
    bars = ax.barh([escape_label(name) for name in ordered.index], ordered, color=colour(0))
    ax.bar_label(bars, fmt="%.2f", padding=3)
    ax.set_xlabel("Friedman mean rank (lower is better)")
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
    ranks: "pandas.Series", difference: float, path: files.PathLike | None = None
) -> Figure:
    """Draws the critical-difference diagram of Demšar (2006).

    The algorithms are placed along an axis of mean ranks, where lower is better. A bar joins each
    group whose ranks do not differ significantly.

    Args:
        ranks: The mean ranks by algorithm, as a study's `report.ranks(metric)` returns them.
        difference: The critical difference, for example that of Nemenyi's test. Ranks that differ
            by no more than this are joined.
        path: Where to save the figure. By default it is not saved.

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
    figure, (ax,) = panels(1, size=(8, 1.1 + 0.24 * (first_name_y + n_left)))
    for level, (first, last) in enumerate(groups, 1):
        ax.plot(values[[first, last]], [0.5 * level] * 2, color=colour(3), lw=3, zorder=3)
    for i, (name, rank) in enumerate(ordered.items()):
        if i < n_left:
            x, y, alignment = 0.8, first_name_y + i, "right"
        else:
            x, y, alignment = count + 0.2, first_name_y + count - 1 - i, "left"
        ax.plot([rank, rank, x], [0, y, y], color="0.3", lw=0.8)
        ax.text(x, y, f" {escape_label(name)} ({rank:.2f}) ", ha=alignment, va="center")
    ax.set(xlim=(0.8, count + 0.2), ylim=(first_name_y + n_left - 0.5, 0), yticks=[])
    ax.set_xticks(range(1, count + 1, math.ceil(count / 12)))
    ax.xaxis.tick_top()
    ax.spines[["left", "bottom"]].set_visible(False)
    ax.spines["top"].set_visible(True)
    ax.set_title(f"Mean rank; bars join those within {difference:.2f}", fontsize=10)
    return save_figure(figure, path)


def heat_map(
    table: "xarray.Dataset", metric: str = "igdx", path: files.PathLike | None = None
) -> Figure:
    """Draws a sweep's mean score against its first two parameters.

    The mean is over the seeds and any further parameters. A sweep of only one parameter is drawn
    as a line, with a band between the quartiles.

    Args:
        table: The Dataset that `sweep` returned.
        metric: The score to draw. The default is the inverted generational distance in decision
            space (IGDX), for which lower is better.
        path: Where to save the figure. By default it is not saved.

    Returns:
        The matplotlib figure.

    Examples:
        >>> import xarray
        >>> grid = {"eta_c": [5, 20], "eta_m": [5, 10, 20], "seed": [0, 1]}
        >>> table = xarray.Dataset({"igdx": (list(grid), np.ones((2, 3, 2)))}, grid)
        >>> ax = mmo.plot.heat_map(table).axes[0]
        >>> ax.get_ylabel(), ax.get_xlabel()
        ('eta_c', 'eta_m')
    """
    checks.keywords("metric", [metric], [str(name) for name in table.data_vars])
    values, label = table[metric], escape_label(TITLES.get(metric, metric))
    drawn_dims = [dim for dim in values.dims if dim != "seed"][:2]
    averaged_dims = [dim for dim in values.dims if dim not in drawn_dims]
    figure, (ax,) = panels(1, size=(6, 4))
    mean = values.mean(averaged_dims).values
    if len(drawn_dims) == 1:
        settings = values[drawn_dims[0]].values
        low, high = values.quantile([0.25, 0.75], averaged_dims).values
        ax.plot(settings, mean, "o-", color=colour(0))
        ax.fill_between(settings, low, high, color=colour(0), alpha=0.2)
        ax.set(xlabel=escape_label(drawn_dims[0]), ylabel=label)
        return save_figure(figure, path)
    figure.colorbar(ax.imshow(mean, origin="lower", aspect="auto"), label=f"mean {label}")
    for axis, dim in zip((ax.yaxis, ax.xaxis), drawn_dims, strict=True):
        settings = values[dim].values
        shown = np.arange(0, len(settings), math.ceil(len(settings) / 10))
        labels = [escape_label(s) if isinstance(s, str) else f"{s:.3g}" for s in settings[shown]]
        axis.set_ticks(shown, labels)
        axis.set_label_text(escape_label(dim))
    return save_figure(figure, path)
