"""Pictures of runs: their solutions, and their progress."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from jaxmmo.base import checks, files
from jaxmmo.metrics import scores
from jaxmmo.plot.canvas import TRUTH, colour, panels, saved, text
from jaxmmo.plot.spaces import Scale, space
from jaxmmo.problems import Problem


class View(NamedTuple):
    """One space of one run."""

    names: Sequence[str]
    modes: Sequence[np.ndarray]
    truth: np.ndarray | None
    frames: Sequence[np.ndarray]
    """The answer at each entry of the history, if that was kept."""
    scales: Sequence[Scale] = ()
    box: np.ndarray | None = None
    """The lower and upper bounds, which the axes then span."""


class RunPlotData(NamedTuple):
    """All that is drawn of one run."""

    title: str
    x: View
    f: View
    local: Sequence[bool]
    captions: Sequence[str]
    """One for each frame."""


class ScoreHistory(NamedTuple):
    """All that is drawn of the progress of some runs."""

    algorithm: str
    problem: Problem
    history: Mapping[str, np.ndarray]


class Drawable(Protocol):
    """What describes itself in plain arrays, as a `Result` does."""

    def _scene(self) -> RunPlotData: ...

    def _course(self) -> ScoreHistory: ...


def _legend(figure: Figure, scene: RunPlotData, groups: Sequence[tuple[str, Any]]) -> None:
    """`groups` has a label and a colour for each kind of solution."""
    known = [
        what for what, view in (("set", scene.x), ("front", scene.f)) if view.truth is not None
    ]
    entries = [(f"true Pareto {' and '.join(known)}", TRUTH, "s", "")] * bool(known)
    entries += [(label, shade, "o", "") for label, shade in groups]
    dashes = "--" * (max(len(scene.x.names), len(scene.f.names)) > 3)
    entries += [("local: another mode does better", "0.3", "x", dashes)] * any(scene.local)
    marks = [Line2D([], [], label=t, color=c, marker=m, ls=ls or "none") for t, c, m, ls in entries]
    figure.legend(
        handles=marks,
        loc="outside lower center",
        ncols=6 if figure.get_figwidth() < 10 else 12,
        frameon=False,
        columnspacing=1,
        handletextpad=0.3,
        fontsize=9,
    )


def _close_up(view: View) -> dict[str, View]:
    """For modes that fill little of the box. All axes grow alike, so noise stays small."""
    if view.box is None or len(view.modes) < 2 or any(isinstance(s, list) for s in view.scales):
        return {}
    points = np.concatenate([*view.modes, *([] if view.truth is None else [view.truth])])
    span = view.box[1] - view.box[0]
    share = 1.2 * (np.ptp(points, axis=0) / np.where(span > 0, span, 1)).max()
    box = (points.min(0) + points.max(0) + np.outer([-share, share], span)) / 2
    return (
        {f"The same, {1 / share:.0f} times closer": view._replace(box=box)}
        if 0 < share < 0.3
        else {}
    )


def result(result: Drawable, path: files.PathLike | None = None) -> Figure:
    """The median run by mode: its designs within the box, and their objectives."""
    scene = result._scene()
    views = {"Decision space": scene.x, **_close_up(scene.x), "Objective space": scene.f}
    figure, axes = panels(len(views), size=(4.6 if len(views) < 3 else 3.8, 4.1))
    for ax, (title, view) in zip(axes, views.items(), strict=True):
        groups = [(points, colour(i), scene.local[i]) for i, points in enumerate(view.modes)]
        space(ax, groups, view.names, view.truth, view.scales, view.box).set_title(title)
    count = len(scene.local)
    named = [(f"mode {i}", colour(i)) for i in range(count if count <= 10 else 9)]
    _legend(figure, scene, named + [(f"and {count - 9} more colours", "none")] * (count > 10))
    figure.suptitle(text(scene.title))
    return saved(figure, path)


def band(
    ax: Any,
    history: Mapping[str, np.ndarray],
    metric: str,
    label: str,
    index: int,
    against: str = "evaluations",
) -> None:
    """The median over runs, with the middle half of them shaded."""
    if not history:
        raise checks.InputError("this result has no history: run it with history='metrics'")
    checks.keywords("metric in the history", [metric], history)
    steps = np.atleast_2d(history[against]).max(0)
    low, middle, high = np.quantile(np.atleast_2d(history[metric]), [0.25, 0.5, 0.75], axis=0)
    ax.plot(steps, middle, color=colour(index), label=text(label))
    ax.fill_between(steps, low, high, color=colour(index), alpha=0.2, linewidth=0)
    ax.set(xlabel=against, ylabel=text(scores.TITLES.get(metric, metric)))
    ax.xaxis.set_major_locator(MaxNLocator(5))


def convergence(
    results: Drawable | Mapping[str, Drawable],
    metric: str = "igdx",
    path: files.PathLike | None = None,
) -> Figure:
    """A metric of the history against evaluations: the median, and a band between the quartiles."""
    named = results if isinstance(results, Mapping) else {results._course().algorithm: results}
    figure, (ax,) = panels(1, size=(6, 4))
    courses = {label: found._course() for label, found in named.items()}
    problem = next(iter(courses.values())).problem
    histories = [dict(course.history) for course in courses.values()]
    if metric == "hypervolume" and all("front" in history for history in histories):
        scores.require_one_problem({label: course.problem for label, course in courses.items()})
        volumes = scores.score_histories(problem, [history["front"] for history in histories])
        histories = [h | {metric: v} for h, v in zip(histories, volumes, strict=True)]
    for i, (label, history) in enumerate(zip(courses, histories, strict=True)):
        band(ax, history, metric, label, i)
    ax.set_title(text(problem.name))
    ax.set_yscale("log" if metric in scores.TITLES else "linear")
    ax.legend(frameon=False)
    return saved(figure, path)


def animation(result: Drawable, path: files.PathLike) -> None:
    """A GIF of the median run's history, of at most 60 frames."""
    from PIL import Image

    scene, frames = result._scene(), []
    if not scene.captions:
        raise checks.InputError("an animation needs a run with history='populations'")
    if Path(path).suffix.lower() != ".gif":
        raise checks.InputError(f"an animation is written as a .gif; got {path}")
    for i in np.unique(np.linspace(0, len(scene.captions) - 1, 60).round().astype(int)):
        figure, axes = panels(2)
        for ax, view in zip(axes, (scene.x, scene.f), strict=True):
            points = [(view.frames[i], colour(0), False)]
            ax = space(ax, points, view.names, view.truth, view.scales, view.box)
            if len(view.names) <= 3 and view.box is None:  # A fixed view, around the run's end.
                last = np.concatenate(view.modes) if view.truth is None else view.truth
                margin = 0.4 * np.ptp(last, axis=0) + 1e-9
                limits = zip(last.min(0) - margin, last.max(0) + margin, strict=True)
                ax.set(**dict(zip(("xlim", "ylim", "zlim"), limits, strict=False)))
        _legend(figure, scene._replace(local=()), [("the answer so far", colour(0))])
        figure.suptitle(text(scene.captions[i]))
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=70)
        frames.append(Image.open(buffer))
    with files.replacing(path) as partial:
        frames[0].save(
            partial, "GIF", save_all=True, append_images=frames[1:], duration=150, loop=0
        )
