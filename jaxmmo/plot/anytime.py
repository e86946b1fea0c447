"""Figures of the distribution of many runs: over their budgets, and in objective space."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxmmo.base import files
from jaxmmo.metrics import anytime, attainment_surfaces
from jaxmmo.metrics.scores import TITLES
from jaxmmo.plot.canvas import (
    Highlight,
    add_legend,
    curve_style,
    escape_label,
    highlighted,
    one_panel,
    save_figure,
)


def ecdf(
    source: Any,
    metric: str | None = None,
    path: files.PathLike | None = None,
    *,
    targets: anytime.Targets = None,
    highlight: Highlight = None,
    ax: Axes | None = None,
) -> Figure:
    """Draws the share of targets that each algorithm reaches against the budget, as COCO does.

    A cross marks the length of a run. Beyond it, the curve is dotted, and comes from simulated
    restarts. The legend lists the algorithms in their order at the cross.

    Args:
        source, metric, targets: As in `metrics.ecdf`, which computes the curves.
        path: Where to save the figure. By default it is not saved.
        highlight: The label of an algorithm that is to stand out, or several.
        ax: The matplotlib axes to draw in. By default a new figure is made.

    Returns:
        The matplotlib figure.

    Examples:
        >>> grid, nsga2 = {"eta_c": [5, 20]}, mmo.NSGA2(pop_size=20)
        >>> table = mmo.sweep("MMF1", nsga2, grid, evaluations=400, seeds=3, history=5)
        >>> mmo.plot.ecdf(table, "igdx").axes[0].get_title()
        'IGDX on 1 problem'
    """
    table = anytime.ecdf(source, metric, targets)
    chosen = highlighted(highlight, table.algorithm.unique())
    figure, panel = one_panel(ax, (6, 4))
    lines = []
    for i, (name, curve) in enumerate(table.groupby("algorithm", sort=False)):
        style, end = curve_style(i, str(name), chosen), int((~curve.restarts).sum()) - 1
        budget, share = curve.budget.to_numpy(), curve.share.to_numpy()
        (line,) = panel.step(
            [budget[0], *budget[: end + 1]], [0, *share[: end + 1]], where="post", **style
        )
        unlabelled = style | {"label": None, "linestyle": ":"}
        panel.step(budget[end:], share[end:], where="post", **unlabelled)
        panel.plot(budget[end], share[end], "x", color=style["color"], markersize=8, zorder=4)
        lines.append((-share[end], i, line))
    title, count = TITLES.get(table.attrs["metric"], table.attrs["metric"]), table.attrs["problems"]
    panel.set(
        xscale="log",
        ylim=(0, 1.02),
        xlabel="evaluations / variables",
        ylabel="share of (problem, target) pairs reached",
        title=escape_label(f"{title} on {count} problem{'s' * (count > 1)}"),
    )
    panel.grid(alpha=0.25)
    add_legend(panel, [line for *_, line in sorted(lines)], ax is None)
    return save_figure(figure, path)


def attainment(
    source: Any,
    problem: str | None = None,
    path: files.PathLike | None = None,
    *,
    percentiles: Sequence[float] = (10, 50, 90),
    highlight: Highlight = None,
    ax: Axes | None = None,
) -> Figure:
    """Draws the empirical attainment function of runs on a problem with two objectives.

    Each algorithm has a line for the surface of the middle percentile, and a band between the
    surfaces of the lowest and the highest.

    Args:
        source, problem, percentiles: As in `metrics.attainment`, which gives the same surfaces.
        path: Where to save the figure. By default it is not saved.
        highlight: The label of an algorithm that is to stand out, or several.
        ax: The matplotlib axes to draw in. By default a new figure is made.

    Returns:
        The matplotlib figure.

    Examples:
        >>> runs = mmo.minimize("MMF1", mmo.NSGA2(pop_size=20), evaluations=400, seeds=5)
        >>> mmo.plot.attainment(runs).axes[0].get_title()
        'MMF1: attained by 50% of the runs (band: 10% to 90%)'
    """
    fronts = attainment_surfaces.fronts_in(source, problem)
    levels = attainment_surfaces.checked_percentiles(fronts, percentiles)
    levels = [levels[0], levels[len(levels) // 2], levels[-1]]
    chosen, sign = highlighted(highlight, fronts.by_algorithm), np.where(fronts.maximize, -1, 1)
    by_algorithm = {
        name: attainment_surfaces.surfaces(runs, fronts.maximize, levels)
        for name, runs in fronts.by_algorithm.items()
    }
    costs = np.concatenate([corners for own in by_algorithm.values() for corners in own]) * sign
    # Each surface goes on for ever from its ends. It is drawn to a little beyond the worst corner.
    worst = (costs.max(0) + 0.05 * np.ptp(costs, axis=0)) * sign if len(costs) else np.zeros(2)
    figure, panel = one_panel(ax, (6, 4.5))
    lines = []
    for i, (name, own) in enumerate(by_algorithm.items()):
        style = curve_style(i, name, chosen)
        best, middle, last = (_staircase(corners, worst) for corners in own)
        if len(best):
            outline = np.concatenate([best, last[::-1] if len(last) else worst[None]])
            panel.fill(*outline.T, color=style["color"], alpha=0.2, linewidth=0)
        lines += panel.plot(*middle.T, **style)
    band = f" (band: {levels[0]:g}% to {levels[2]:g}%)" * (levels[0] < levels[2])
    title = f"{fronts.problem}: attained by {levels[1]:g}% of the runs{band}"
    panel.set_title(escape_label(title), fontsize=10)
    panel.set(xlabel=escape_label(fronts.objectives[0]), ylabel=escape_label(fronts.objectives[1]))
    add_legend(panel, lines, ax is None)
    return save_figure(figure, path)


def _staircase(corners: np.ndarray, worst: np.ndarray) -> np.ndarray:
    """The vertices of the boundary of what the corners dominate, as far as the point `worst`."""
    if not len(corners):
        return corners
    x, y = np.repeat(corners, 2, axis=0).T
    return np.column_stack([np.append(x, worst[0]), np.insert(y, 0, worst[1])])
