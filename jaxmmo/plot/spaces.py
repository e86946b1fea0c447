"""Draws points of decision space, feature space or objective space on one panel."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator
from matplotlib.typing import ColorType

from jaxmmo.plot.canvas import TRUTH_COLOUR, escape_label


class Periodic(NamedTuple):
    """The scale of a periodic variable, whose axis may start anywhere on its circle.

    Attributes:
        lower: The variable's lower bound.
        period: Its period. A coordinate is labelled with its value in [lower, lower + period).
    """

    lower: float
    period: float


Group = tuple[np.ndarray, ColorType, bool]
"""Some points, their colour, and whether they are a local Pareto subset."""
Scale = Literal["log", "integer"] | list[str] | Periodic | None
"""What the coordinates on an axis are: logarithms to base 10, integers, positions in a list of
options' labels, periodic values, or (for None) plain numbers."""

MAX_SCATTER_AXES = 3
"""A space with more dimensions than this is drawn in parallel coordinates."""
_MAX_LABELS = 12
"""With more options or parallel axes than this, only some of them are labelled."""
_MAX_TRUTH_LINES = 300
"""The most points of the true Pareto set or front that are drawn in parallel coordinates."""
_MAX_ERROR_BARS = 200
"""With more points than this, only an evenly spaced sample of each group gets error bars."""
_ERROR_BAR_STYLE: dict[str, Any] = {"alpha": 0.45, "zorder": 0.9}
"""Error bars are pale, and lie behind the points."""
_LABEL_BACKGROUND = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
"""Keeps a label readable where it lies over the lines."""


def draw_points(
    ax: Any,  # It may be replaced by an `Axes3D`, whose `scatter` takes other arguments.
    groups: Sequence[Group],
    names: Sequence[str],
    truth: np.ndarray | None = None,
    scales: Sequence[Scale] = (),
    box: np.ndarray | None = None,
    errors: Sequence[np.ndarray] = (),
) -> Axes:
    """Draws a scatter plot in up to three dimensions, and parallel coordinates in more.

    Args:
        ax: The panel to draw on.
        groups: The points. A local subset is drawn with crosses or dashes.
        names: The name of each dimension.
        truth: Points of the true Pareto set or front, which are drawn behind the groups.
        scales: The scale of each dimension. By default all are linear.
        box: The lower and upper bounds as two rows. By default the axes fit the points.
        errors: For each group, the half-lengths of its points' error bars. NaN gives no bar.

    Returns:
        The axes that were drawn on. In three dimensions, these are new axes that replace `ax`.
    """
    labels = [escape_label(name) for name in names]
    if len(names) == 1 and errors:
        groups = _at_separate_heights(groups)
    every = math.ceil(sum(map(len, errors)) / _MAX_ERROR_BARS) or 1
    bars = [
        (points[::every], np.where(np.isfinite(error), error, 0)[::every], shade)
        for (points, shade, _), error in zip(groups, errors, strict=False)
    ]
    if len(names) > MAX_SCATTER_AXES:
        _parallel_coordinates(ax, groups, labels, truth, scales or [None] * len(names), box, bars)
        return ax
    if len(names) == 3:
        ax = _replace_with_3d(ax)

    def coordinates(points: np.ndarray) -> Any:
        return points.T if points.shape[1] > 1 else (points[:, 0], np.zeros(len(points)))

    if truth is not None:
        ax.scatter(
            *coordinates(truth), s=22 if len(names) < 3 else 4, color=TRUTH_COLOUR, linewidths=0
        )
    for points, shade, local in groups:
        marker, line_width = ("x", 0.8) if local else ("o", 0.0)
        ax.scatter(*coordinates(points), s=9, color=shade, marker=marker, linewidths=line_width)
    for points, error, shade in bars:
        lengths = dict(zip(("xerr", "yerr", "zerr"), error.T, strict=False))
        ax.errorbar(
            *coordinates(points),
            **lengths,
            fmt="none",
            ecolor=shade,
            elinewidth=0.7,
            **_ERROR_BAR_STYLE,
        )
    ax.set(**dict(zip(("xlabel", "ylabel", "zlabel"), labels, strict=False)))
    if box is not None:
        margin = 0.03 * np.where(box[1] > box[0], box[1] - box[0], 1)
        set_limits(ax, box[0] - margin, box[1] + margin)
    for axis_name, scale in zip("xyz", scales, strict=False):
        _set_ticks(ax, axis_name, scale)
    if len(names) == 1:
        ax.set_yticks([])
    return ax


def _at_separate_heights(groups: Sequence[Group]) -> list[Group]:
    """Gives each point of one dimension its own height, so that their error bars do not merge."""
    starts = np.cumsum([0, *(len(points) for points, _, _ in groups)])
    return [
        (np.column_stack([points, start + np.arange(len(points))]), shade, local)
        for (points, shade, local), start in zip(groups, starts, strict=False)
    ]


def set_limits(ax: Axes, low: np.ndarray, high: np.ndarray) -> None:
    """Sets the range of each of a scatter plot's one, two or three axes."""
    limits = zip(low, high, strict=True)
    ax.set(**dict(zip(("xlim", "ylim", "zlim"), limits, strict=False)))


def _replace_with_3d(ax: Any) -> Axes:
    figure, position = ax.figure, ax.get_subplotspec()
    ax.remove()
    ax = figure.add_subplot(position, projection="3d", computed_zorder=False)
    ax.set_box_aspect(None, zoom=0.85)
    return ax


def _set_ticks(ax: Axes, axis_name: str, scale: Scale) -> None:
    """Labels the "x", "y" or "z" axis of a scatter plot in the user's own values."""
    axis = getattr(ax, f"{axis_name}axis")
    if isinstance(scale, list):
        shown = range(0, len(scale), math.ceil(len(scale) / _MAX_LABELS))
        getattr(ax, f"set_{axis_name}ticks")(shown, [escape_label(scale[i]) for i in shown])
        getattr(ax, f"set_{axis_name}lim")(-0.5, len(scale) - 0.5)
    elif isinstance(scale, Periodic):
        _set_periodic_ticks(axis, scale)
    elif scale == "integer":
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    elif scale == "log":
        axis.set_major_locator(MaxNLocator(5, integer=True))
        axis.set_major_formatter(lambda exponent, _: f"{10**exponent:.3g}")


def _set_periodic_ticks(axis: Any, scale: Periodic) -> None:
    """Puts ticks at round values of the variable, on both sides of the place where it wraps."""
    (start, end), upper = axis.get_view_interval(), scale.lower + scale.period
    locator, ticks = MaxNLocator(8, steps=[1, 2, 3, 5, 6, 10]), {}
    step = np.diff(locator.tick_values(start, end))[0]
    for shift in (0, scale.period):
        first, last = max(start - shift, scale.lower), min(end - shift, upper - step / 2)
        for k in range(math.ceil(first / step), math.floor(last / step) + 1):
            ticks[k * step + shift] = f"{k * step:.6g}"
    axis.set_ticks(list(ticks), list(ticks.values()))


def _parallel_coordinates(
    ax: Axes,
    groups: Sequence[Group],
    labels: Sequence[str],
    truth: np.ndarray | None,
    scales: Sequence[Scale],
    box: np.ndarray | None,
    bars: Sequence[tuple[np.ndarray, np.ndarray, ColorType]],
) -> None:
    """Draws each point as a line across vertical axes, whose ranges are all mapped to 0 to 1."""
    if truth is not None:
        groups = [(truth[:: len(truth) // _MAX_TRUTH_LINES + 1], TRUTH_COLOUR, False), *groups]
    all_points = np.concatenate([points for points, _, _ in groups])
    low, high = (np.nanmin(all_points, 0), np.nanmax(all_points, 0)) if box is None else box
    low, span = np.array(low, float), np.array(high - low, float)
    for i, scale in enumerate(scales):
        if isinstance(scale, list):
            low[i], span[i] = 0, len(scale) - 1

    positions = np.arange(len(labels))
    for points, shade, local in groups:
        heights = (points - low) / np.where(span > 0, span, 1)
        lines = np.stack(np.broadcast_arrays(positions, heights), -1)
        style = "--" if local else "-"
        ax.add_collection(
            LineCollection(list(lines), colors=[shade], linewidths=0.6, alpha=0.6, linestyles=style)
        )
    for points, error, shade in bars:
        # The bars of one axis stand side by side, so that they do not merge into one line.
        across = positions + np.linspace(-0.12, 0.12, len(points) + 2)[1:-1, None]
        ends = (np.stack([points - error, points + error]) - low) / np.where(span > 0, span, 1)
        bottom, top = ends.reshape(2, -1)
        ax.vlines(across.ravel(), bottom, top, colors=[shade], lw=0.7, **_ERROR_BAR_STYLE)

    # If all the axes are linear and have one range, they share the ticks on the left.
    share_ticks = not (any(scales) or np.ptp(low) or np.ptp(span)) and span[0] > 0
    shown = positions if len(labels) <= _MAX_LABELS else positions[:: math.ceil(len(labels) / 6)]
    if not share_ticks:
        for i in shown:
            # With many axes, every second one has its labels further out, to avoid overlaps.
            offset = 0.05 if len(shown) > 6 and i % 2 else 0.0
            _label_parallel_axis(ax, i, scales[i], low[i], span[i], offset)
    is_crowded = max(len(labels[i]) for i in shown) * len(shown) > 36
    rotation: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(shown, [labels[i] for i in shown], **(rotation if is_crowded else {}))
    ticks = np.linspace(0, 1, 5 if share_ticks else 0)
    ax.set_yticks(ticks, [f"{low[0] + tick * span[0]:.4g}" for tick in ticks])
    ax.set(xlim=(-0.4, len(labels) - 0.6), ylim=(-0.13, 1.13))
    ax.spines["left"].set_visible(bool(share_ticks))


def _label_parallel_axis(
    ax: Axes, position: int, scale: Scale, low: float, span: float, offset: float
) -> None:
    """Writes the values at the two ends of an axis, and a choice's other options between them."""
    if isinstance(scale, list):
        values = scale
    else:
        ends = np.array([low, low + span])
        if isinstance(scale, Periodic):
            ends -= scale.period * (ends > scale.lower + scale.period * (1 + 1e-9))
        values = [f"{end:.3g}" for end in (10**ends if scale == "log" else ends)]
    style: dict[str, Any] = {"ha": "center", "fontsize": 8}
    ax.text(position, -0.02 - offset, _truncate(values[0]), va="top", **style)
    ax.text(position, 1.02 + offset, _truncate(values[-1]), va="bottom", **style)
    for k in range(1, len(values) - 1, math.ceil(len(values) / _MAX_LABELS)):
        label = _truncate(values[k])
        ax.text(position, k / span, label, va="center", bbox=_LABEL_BACKGROUND, **style)


def _truncate(label: str) -> str:
    return escape_label(label if len(label) <= 10 else label[:9] + "…")
