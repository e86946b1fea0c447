"""Pictures of runs: their solutions, and their progress."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxmmo.base import checks, files
from jaxmmo.metrics import scores
from jaxmmo.plot.canvas import TRUTH, colour, panels, saved, text

_PAPER = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
Group = tuple[np.ndarray, Any, bool]
"""Points, their colour, and whether they are a local subset."""
Scale = Literal["log", "whole"] | list[str] | None
"""What an axis holds: logarithms to base 10, integers, positions in a list, or plain numbers."""


class View(NamedTuple):
    """One space of one run."""

    names: Sequence[str]
    modes: Sequence[np.ndarray]
    truth: np.ndarray | None
    frames: Sequence[np.ndarray]
    """The answer at each entry of the history, if that was kept."""
    scales: Sequence[Scale] = ()


class Scene(NamedTuple):
    """All that is drawn of one run."""

    title: str
    x: View
    f: View
    local: Sequence[bool]
    captions: Sequence[str]
    """One for each frame."""


class Course(NamedTuple):
    """All that is drawn of the progress of some runs."""

    algorithm: str
    problem: str
    history: Mapping[str, np.ndarray]


class Drawable(Protocol):
    """What describes itself in plain arrays, as a `Result` does."""

    def _scene(self) -> Scene: ...

    def _course(self) -> Course: ...


def space(
    ax: Any,
    groups: Sequence[Group],
    names: Sequence[str],
    truth: Any = None,
    scales: Sequence[Scale] = (),
) -> Any:
    """A scatter plot in up to three dimensions, and parallel coordinates above."""
    labels = [text(name) for name in names]
    if len(names) > 3:
        return _parallel(ax, groups, labels, truth, scales or [None] * len(names))
    if len(names) == 3:
        figure, place = ax.figure, ax.get_subplotspec()
        ax.remove()
        ax = figure.add_subplot(place, projection="3d", computed_zorder=False)
        ax.set_box_aspect(None, zoom=0.85)

    def columns(points: np.ndarray) -> Any:
        return points.T if len(names) > 1 else (points[:, 0], np.zeros(len(points)))

    if truth is not None:
        ax.scatter(*columns(truth), s=22 if len(names) < 3 else 4, color=TRUTH, linewidths=0)
    for points, shade, local in groups:
        ax.scatter(
            *columns(points), s=9, color=shade, marker="x" if local else "o", linewidths=0.8 * local
        )
    ax.set(**dict(zip(("xlabel", "ylabel", "zlabel"), labels, strict=False)))
    for axis, scale in zip("xyz", scales, strict=False):
        if isinstance(scale, list):
            shown = range(0, len(scale), -(-len(scale) // 12))
            getattr(ax, f"set_{axis}ticks")(shown, [text(scale[i]) for i in shown])
            getattr(ax, f"set_{axis}lim")(-0.5, len(scale) - 0.5)
        elif scale == "whole":
            getattr(ax, f"{axis}axis").set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        elif scale:
            getattr(ax, f"{axis}axis").set_major_locator(MaxNLocator(5, integer=True))
            getattr(ax, f"{axis}axis").set_major_formatter(lambda v, _: f"{10**v:.3g}")
    if len(names) == 1:
        ax.set_yticks([])
    return ax


def _parallel(
    ax: Any, groups: Sequence[Group], labels: Sequence[str], truth: Any, scales: Sequence[Scale]
) -> Any:
    known = [] if truth is None else [(truth[:: len(truth) // 300 + 1], TRUTH, False)]
    every = np.concatenate([points for points, _, _ in (*known, *groups)])
    low, span, steps = every.min(0), np.ptp(every, axis=0), np.arange(len(labels))
    for i, scale in enumerate(scales):
        if isinstance(scale, list):
            low[i], span[i] = 0, len(scale) - 1
    for points, shade, local in (*known, *groups):
        heights = (points - low) / np.where(span > 0, span, 1)
        lines = np.stack(np.broadcast_arrays(steps, heights), -1)
        style = "--" if local else "-"
        ax.add_collection(
            LineCollection(list(lines), colors=[shade], linewidths=0.6, alpha=0.6, linestyles=style)
        )
    shown = steps[:: -(-len(steps) // 8)]
    for i in shown:
        scale, ends = scales[i], np.array([low[i], low[i] + span[i]])
        marks = (
            scale
            if isinstance(scale, list)
            else [f"{v:.3g}" for v in (10**ends if scale == "log" else ends)]
        )
        ax.text(i, -0.02, text(marks[0]), ha="center", va="top", fontsize=8)
        ax.text(i, 1.02, text(marks[-1]), ha="center", va="bottom", fontsize=8)
        for k in range(1, len(marks) - 1, -(-len(marks) // 12)):
            ax.text(
                i, k / span[i], text(marks[k]), ha="center", va="center", fontsize=8, bbox=_PAPER
            )
    ax.set_xticks(shown, [labels[i] for i in shown])
    ax.set(xlim=(-0.3, len(steps) - 0.7), ylim=(-0.08, 1.08), yticks=[])
    ax.spines["left"].set_visible(False)
    return ax


def result(result: Drawable, path: files.PathLike | None = None) -> Figure:
    """The median run by mode, over the true Pareto set and front in grey. Crosses are local."""
    scene, (figure, axes) = result._scene(), panels(2)
    for ax, view, title in zip(axes, (scene.x, scene.f), ("Decision", "Objective"), strict=True):
        groups = [(points, colour(i), scene.local[i]) for i, points in enumerate(view.modes)]
        space(ax, groups, view.names, view.truth, view.scales).set_title(f"{title} space")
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
    for i, (label, found) in enumerate(named.items()):
        course = found._course()
        band(ax, course.history, metric, label, i)
        ax.set_title(text(course.problem))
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
            ax = space(
                ax, [(view.frames[i], colour(0), False)], view.names, view.truth, view.scales
            )
            if len(view.names) <= 3:  # A fixed view, around where the run ends.
                last = np.concatenate(view.modes) if view.truth is None else view.truth
                margin = 0.4 * np.ptp(last, axis=0) + 1e-9
                limits = zip(last.min(0) - margin, last.max(0) + margin, strict=True)
                ax.set(**dict(zip(("xlim", "ylim", "zlim"), limits, strict=False)))
        figure.suptitle(text(scene.captions[i]))
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=70)
        frames.append(Image.open(buffer))
    with files.replacing(path) as partial:
        frames[0].save(
            partial, "GIF", save_all=True, append_images=frames[1:], duration=150, loop=0
        )
