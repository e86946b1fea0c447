"""Creates, colours and saves figures without pyplot, which needs a screen and has global state."""

import io
import math
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxmmo.base import checks, files

_COLOURS = [colormaps["tab20"](i) for i in (*range(0, 14, 2), 16, 18, *range(1, 14, 2), 17, 19)]
"""The dark colours of `tab20` and then the light ones. Grey is kept for `TRUTH_COLOUR`."""
TRUTH_COLOUR = "0.85"
"""The light grey in which the true Pareto set and front are drawn."""
HIGHLIGHT_COLOUR = "#d62728"
"""The red in which a highlighted algorithm is drawn."""
_MAX_LEGEND_INSIDE = 4
"""A legend with more entries stands beside its panel, where it cannot cover the data."""
_MAX_LEGEND_ROWS = 18
Highlight = str | Iterable[str] | None
"""The labels of the algorithms that are to stand out."""


class _NotebookFigure(Figure):
    """A figure that a notebook can display without pyplot."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def panels(
    count: int, columns: int = 4, size: tuple[float, float] = (4.6, 3.9)
) -> tuple[Figure, list[Any]]:
    """A new figure, and its `count` axes in a grid. `size` is that of one panel, in inches."""
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    figure = _NotebookFigure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def one_panel(ax: Axes | None, size: tuple[float, float]) -> tuple[Figure, Any]:
    """The user's axes and their figure, or else a new figure of this size with one panel."""
    if ax is None:
        figure, (ax,) = panels(1, size=size)
        return figure, ax
    if not isinstance(ax, Axes):
        raise checks.InputError(f"ax must be one of matplotlib's Axes; got {ax!r}")
    return ax.get_figure(root=True), ax  # type: ignore[return-value]


def highlighted(highlight: Highlight, labels: Iterable[str]) -> list[str]:
    """The labels to highlight, after checking that each is among those that are drawn."""
    chosen = [highlight] if isinstance(highlight, str) else list(highlight or ())
    checks.keywords("algorithm to highlight", chosen, labels)
    return chosen


def curve_style(index: int, label: str, chosen: Collection[str] = ()) -> dict[str, Any]:
    """The label and the look of a numbered curve. If some labels are `chosen`, those stand out."""
    style = {
        "label": escape_label(label),
        "color": colour(index),
        "linestyle": ("-", "--", ":", "-.")[index // len(_COLOURS) % 4],
    }
    if label in chosen:
        dashes = ("-", "--", ":", "-.")[list(chosen).index(label) % 4]
        return style | {"color": "black", "linestyle": dashes, "linewidth": 2.5, "zorder": 3}
    return style | ({"linewidth": 1.0} if chosen else {})


def add_legend(ax: Axes, handles: list[Any], is_own_figure: bool) -> None:
    """Adds a legend. A long one goes to the right, and a figure of our own is widened for it."""
    labels = [handle.get_label() for handle in handles]
    if len(handles) <= _MAX_LEGEND_INSIDE:
        ax.legend(handles, labels, frameon=False)
        return
    columns = math.ceil(len(handles) / _MAX_LEGEND_ROWS)
    beside: Any = {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "borderaxespad": 0}
    ax.legend(handles, labels, frameon=False, fontsize=8, ncols=columns, **beside)
    if is_own_figure:
        figure: Any = ax.get_figure(root=True)
        figure.set_figwidth(figure.get_figwidth() + columns * (0.6 + 0.065 * max(map(len, labels))))


def colour(index: int) -> tuple[float, float, float, float]:
    """The RGBA colour of a numbered series or mode. The colours repeat after 18."""
    return _COLOURS[index % len(_COLOURS)]


def escape_label(label: object) -> str:
    """Escapes a user's label, so that matplotlib does not read its dollar signs as mathematics."""
    return str(label).replace("$", r"\$")


def file_type(path: files.PathLike) -> str:
    """The image format that a path's suffix names. An unknown one raises an `InputError`."""
    suffix = Path(path).suffix.removeprefix(".") or "png"
    return checks.choice("picture type", suffix, ("png", "svg", "pdf", "jpg", "jpeg", "eps"))


def save_figure(figure: Figure, path: files.PathLike | None) -> Figure:
    """Saves the figure if there is a path, and returns the figure."""
    if path is not None:
        image_format = file_type(path)
        # Publishers refuse the Type 3 fonts that matplotlib embeds by default.
        fonts: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}
        with files.atomic_write(path) as temporary, rc_context(fonts):
            figure.savefig(temporary, format=image_format, dpi=100)
    return figure
