"""Creates, colours and saves figures without pyplot, which needs a screen and has global state."""

import io
import math
from pathlib import Path
from typing import Any

from matplotlib import colormaps
from matplotlib.figure import Figure

from jaxmmo.base import checks, files

_COLOURS = [colormaps["tab20"](i) for i in (*range(0, 14, 2), 16, 18, *range(1, 14, 2), 17, 19)]
"""The dark colours of `tab20` and then the light ones. Grey is kept for `TRUTH_COLOUR`."""
TRUTH_COLOUR = "0.85"
"""The light grey in which the true Pareto set and front are drawn."""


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
        with files.atomic_write(path) as temporary:
            figure.savefig(temporary, format=image_format, dpi=100)
    return figure
