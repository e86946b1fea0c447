"""Figures of runs: their solutions, and their progress."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.typing import ColorType

from jaxmmo.base import checks, files
from jaxmmo.metrics import scores
from jaxmmo.plot.canvas import (
    TRUTH_COLOUR,
    Highlight,
    add_legend,
    colour,
    curve_style,
    escape_label,
    highlighted,
    one_panel,
    panels,
    save_figure,
)
from jaxmmo.plot.matrix import draw_matrix
from jaxmmo.plot.run_data import Drawable, RunPlotData, View
from jaxmmo.plot.spaces import MAX_SCATTER_AXES, Group, draw_points, set_limits

_MAX_LEGEND_MODES = 10
"""The most entries that a legend gives to modes."""
_CLOSE_UP_BELOW = 0.3
"""A close-up is added if the solutions and a margin fit in this fraction of each axis."""
_MAX_BANDS = 6
"""More bands of quartiles than this would hide each other."""
_MAX_FRAMES = 60
"""The most frames in an animation."""


def _add_legend(figure: Figure, run: RunPlotData, groups: Sequence[tuple[str, ColorType]]) -> None:
    """`groups` has a label and a colour for each group of solutions."""

    def entry(label: str, shade: ColorType, marker: str, line_style: str = "none") -> Line2D:
        return Line2D([], [], label=label, color=shade, marker=marker, ls=line_style)

    entries = []
    with_axes = {name: view for name, view in (("set", run.x), ("front", run.f)) if not view.matrix}
    known = [name for name, view in with_axes.items() if view.truth is not None]
    if known:
        entries.append(entry(f"true Pareto {' and '.join(known)}", TRUTH_COLOUR, "s"))
    entries += [entry(label, shade, "o") for label, shade in groups]
    if any(run.local):
        views = filter(None, (*with_axes.values(), run.features))
        has_parallel_axes = max(len(view.names) for view in views) > MAX_SCATTER_AXES
        line_style = "--" if has_parallel_axes else "none"
        entries.append(entry("local: another mode does better", "0.3", "x", line_style))
    if any(np.isfinite(error).any() for error in run.f.errors):
        entries.append(entry("± one standard error", "0.6", "|", "-"))
    figure.legend(
        handles=entries,
        loc="outside lower center",
        ncols=6 if figure.get_figwidth() < 10 else 12,
        frameon=False,
        columnspacing=1,
        handletextpad=0.3,
        fontsize=9,
    )


def _close_up(view: View) -> dict[str, View]:
    """A magnified view by its title, if several modes fill little of the box; otherwise nothing.

    Every axis is magnified by the same factor, so that noise in a converged variable stays small.
    """
    has_choices = any(isinstance(scale, list) for scale in view.scales)
    if view.box is None or len(view.modes) < 2 or has_choices:
        return {}
    points = np.concatenate([*view.modes, *([] if view.truth is None else [view.truth])])
    span = view.box[1] - view.box[0]
    fraction = 1.2 * (np.ptp(points, axis=0) / np.where(span > 0, span, 1)).max()
    if not 0 < fraction < _CLOSE_UP_BELOW:
        return {}
    box = (points.min(0) + points.max(0) + np.outer([-fraction, fraction], span)) / 2
    return {f"The same, {1 / fraction:.0f} times closer": view._replace(box=box)}


def _draw_view(
    ax: Axes, view: View, groups: Sequence[Group], f: Sequence[np.ndarray], f_name: str
) -> Axes:
    """Draws one space. `f` has each group's objectives, and `f_name` the name of the first."""
    if view.matrix and view.box is not None:
        draw_matrix(ax, view.matrix, groups, view.box, f, f_name)
        return ax
    return draw_points(ax, groups, view.names, view.truth, view.scales, view.box, view.errors)


def _middle_panel(run: RunPlotData) -> dict[str, View]:
    """The view between decision space and objective space, by its title, if there is one."""
    if run.features:
        return {"Feature space": run.features}
    return {"Principal components": run.components} if run.components else _close_up(run.x)


def result(result: Drawable, path: files.PathLike | None = None) -> Figure:
    """Draws a run's solutions in decision space and in objective space, coloured by mode.

    A space of up to three dimensions is a scatter plot, and a larger one has parallel coordinates.
    The true Pareto set and front are grey, if they are known. If the modes fill little of the box,
    a close-up is added. For a problem with `features`, that panel shows the features instead, all
    on one scale, or their first two principal components if there are over 20. The objectives of a
    noisy problem have bars of one standard error. The axis of a periodic variable starts in a gap
    between the solutions, so that a mode that crosses its bounds is drawn in one piece.

    Bits, permutations and over 40 variables are drawn as a matrix, with a row for each design. The
    rows go mode by mode, in the order of the first objective. Without features, the middle panel
    then shows the designs' first two principal components.

    Args:
        result: A `Result`. Of several runs, the one with the median IGDX (inverted generational
            distance in decision space) is drawn, or the first if the Pareto set is not known.
        path: Where to save the figure. By default it is not saved.

    Returns:
        The matplotlib figure.

    Examples:
        >>> run = mmo.minimize("MMF1", mmo.NSGA2(pop_size=20), evaluations=400)
        >>> [ax.get_title() for ax in mmo.plot.result(run, "sets.png").axes]
        ['Decision space', 'Objective space']
    """
    run = result._plot_data()
    views = {"Decision space": run.x, **_middle_panel(run), "Objective space": run.f}
    size = (4.2, 4.8) if run.x.matrix else (4.6 if len(views) < 3 else 3.8, 4.1)
    figure, axes = panels(len(views), size=size)
    for ax, (title, view) in zip(axes, views.items(), strict=True):
        groups = [(points, colour(i), run.local[i]) for i, points in enumerate(view.modes)]
        _draw_view(ax, view, groups, run.f.modes, run.f.names[0]).set_title(title)
    n_modes = len(run.local)
    labels: list[tuple[str, ColorType]] = [(f"mode {i}", colour(i)) for i in range(n_modes)]
    if n_modes > _MAX_LEGEND_MODES:
        n_named = _MAX_LEGEND_MODES - 1
        labels[n_named:] = [(f"and {n_modes - n_named} more colours", "none")]
    _add_legend(figure, run, labels)
    figure.suptitle(escape_label(run.title))
    return save_figure(figure, path)


def _draw_quartiles(
    ax: Axes, history: Mapping[str, np.ndarray], metric: str, style: dict[str, Any], has_band: bool
) -> Line2D:
    """Draws a metric's median over the runs, and may shade the range between its quartiles."""
    if not history:
        raise checks.InputError("this result has no history: run it with history='metrics'")
    checks.keywords("metric in the history", [metric], history)
    evaluations = np.atleast_2d(history["evaluations"]).max(0)
    low, median, high = np.quantile(np.atleast_2d(history[metric]), [0.25, 0.5, 0.75], axis=0)
    if has_band:
        ax.fill_between(evaluations, low, high, color=style["color"], alpha=0.2, linewidth=0)
    ax.set(xlabel="evaluations", ylabel=escape_label(scores.TITLES.get(metric, metric)))
    ax.xaxis.set_major_locator(MaxNLocator(5))
    return ax.plot(evaluations, median, **style)[0]


def convergence(
    results: Drawable | Mapping[str, Drawable],
    metric: str = "igdx",
    path: files.PathLike | None = None,
    *,
    highlight: Highlight = None,
    ax: Axes | None = None,
) -> Figure:
    """Draws a metric against evaluations: its median over runs, and a band between the quartiles.

    With more than six curves, only highlighted ones have a band.

    Args:
        results: A `Result`, or several of one problem by label. Each must have been run with a
            `history` that includes the metric.
        metric: The metric's name in the history. The default is the inverted generational distance
            in decision space (IGDX), for which lower is better. Hypervolumes on your own problem
            are computed again, so that all the results share one scale.
        path: Where to save the figure. By default it is not saved.
        highlight: The label of an algorithm that is to stand out, or several.
        ax: The matplotlib axes to draw in. By default a new figure is made.

    Returns:
        The matplotlib figure, with a line for each result.

    Examples:
        >>> run = mmo.minimize("MMF1", mmo.NSGA2(pop_size=20), evaluations=400, history="metrics")
        >>> ax = mmo.plot.convergence({"baseline": run}).axes[0]
        >>> ax.get_xlabel(), ax.get_ylabel(), ax.lines[0].get_label()
        ('evaluations', 'IGDX', 'baseline')
    """
    if not isinstance(results, Mapping):
        results = {results._score_history().algorithm: results}
    chosen = highlighted(highlight, results)
    figure, panel = one_panel(ax, (6, 4))
    series = {label: runs._score_history() for label, runs in results.items()}
    problem = next(iter(series.values())).problem
    histories = [dict(runs.history) for runs in series.values()]
    # A history keeps the fronts themselves if its hypervolumes have no fixed scale.
    if metric == "hypervolume" and all("front" in history for history in histories):
        scores.require_same_problem({label: runs.problem for label, runs in series.items()})
        volumes = scores.score_histories(problem, [history["front"] for history in histories])
        for history, values in zip(histories, volumes, strict=True):
            history[metric] = values
    lines = []
    for i, (label, history) in enumerate(zip(series, histories, strict=True)):
        has_band = len(series) <= _MAX_BANDS or label in chosen
        lines.append(
            _draw_quartiles(panel, history, metric, curve_style(i, label, chosen), has_band)
        )
    panel.set_title(escape_label(problem.name))
    panel.set_yscale("log" if metric in scores.DISTANCES else "linear")
    add_legend(panel, lines, ax is None)
    return save_figure(figure, path)


def _frame(run: RunPlotData, entry: int) -> Figure:
    """Draws the answer at one entry of the history."""
    figure, axes = panels(2)
    run = run._replace(local=(), f=run.f._replace(errors=()))
    for ax, view in zip(axes, (run.x, run.f), strict=True):
        groups = [(view.frames[entry], colour(0), False)]
        ax = _draw_view(ax, view, groups, [run.f.frames[entry]], run.f.names[0])
        if len(view.names) <= MAX_SCATTER_AXES and view.box is None:
            # All frames have the same limits, around the true front or else the final answer.
            focus = np.concatenate(view.modes) if view.truth is None else view.truth
            margin = 0.4 * np.ptp(focus, axis=0) + 1e-9
            set_limits(ax, focus.min(0) - margin, focus.max(0) + margin)
    _add_legend(figure, run, [("the answer so far", colour(0))])
    figure.suptitle(escape_label(run.captions[entry]))
    return figure


def animation(result: Drawable, path: files.PathLike) -> None:
    """Writes a GIF of a run's solutions over time, in decision space and in objective space.

    It has a frame for each entry of the history, or 60 evenly spaced frames if there are more.

    Args:
        result: A `Result` that was run with `history="populations"`. Of several runs, the same one
            is drawn as in `plot.result`.
        path: The file to write. It must end in `.gif`.

    Returns:
        None.

    Examples:
        >>> nsga2 = mmo.NSGA2(pop_size=20)
        >>> run = mmo.minimize("MMF1", nsga2, evaluations=400, history="populations")
        >>> mmo.plot.animation(run, "run.gif")
        >>> from pathlib import Path
        >>> Path("run.gif").read_bytes()[:3]
        b'GIF'
    """
    from PIL import Image

    run = result._plot_data()
    if not run.captions:
        raise checks.InputError("an animation needs a run with history='populations'")
    if Path(path).suffix.lower() != ".gif":
        raise checks.InputError(f"an animation is written as a .gif; got {path}")
    images = []
    for entry in np.unique(np.linspace(0, len(run.captions) - 1, _MAX_FRAMES).round().astype(int)):
        buffer = io.BytesIO()
        _frame(run, entry).savefig(buffer, format="png", dpi=70)
        images.append(Image.open(buffer))
    with files.atomic_write(path) as temporary:
        images[0].save(
            temporary, "GIF", save_all=True, append_images=images[1:], duration=150, loop=0
        )
