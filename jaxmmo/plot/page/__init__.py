"""Builds the interactive page of `Result.explore`: one HTML file, with its script and data inside.

The script draws on a plain canvas. Plotly is not used, because its parallel coordinates stop at 60
axes and need WebGL.
"""

import base64
import dataclasses
import hashlib
import html
import json
from collections.abc import Sequence
from importlib import resources
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.colors import to_hex

from jaxmmo.plot.canvas import colour

_SCRIPTS = (
    *("data", "dom", "axes", "filters", "alternatives", "state"),
    *("modes", "scatter", "filter_controls", "parallel", "differences", "table", "csv", "main"),
)
"""These are joined into one script in this order, so they share their top-level names.

The first line has the data and the state, and the second the views that are drawn from those."""


class Column(NamedTuple):
    """One column of the page's table. The script reads these fields by name.

    Attributes:
        name: The heading.
        role: Variables, objectives and features are plotted. Other columns appear only in the
            table, and principal components only in the plots.
        values: A number, a string or None for each row. With `options`, a position among those.
        low: The value at the start of the column's axis.
        high: The value at the end of its axis.
        log: Whether the axis is logarithmic.
        whole: Whether the values are integers.
        maximize: Whether this is an objective that is maximised.
        options: The labels of a choice's options.
        periodic: The bounds of a periodic variable. Its axis may start between them, and go round.
        errors: The standard error of each value of a noisy objective, or None where it is unknown.
        margins: How far noise may have moved each of those values. It widens the tolerance.
    """

    name: str
    role: Literal["variable", "objective", "feature", "component", "other"]
    values: Sequence[Any]
    low: float = 0
    high: float = 1
    log: bool = False
    whole: bool = False
    maximize: bool = False
    options: Sequence[Any] | None = None
    periodic: tuple[float, float] | None = None
    errors: Sequence[float | None] | None = None
    margins: Sequence[float] | None = None


class ModeSummary(NamedTuple):
    """What the page knows of one mode. The script reads these fields by name.

    Attributes:
        size: As in `Mode`.
        local: As in `Mode`.
        sure: As in `Mode`.
        apart: The distance between positions beyond which two of the mode's designs are distinct.
    """

    size: int
    local: bool
    sure: bool
    apart: float


@dataclasses.dataclass(frozen=True, repr=False)
class Page:
    """The page that `Result.explore` returns. A notebook displays it.

    Attributes:
        html: The text of the whole file.
    """

    html: str

    def _repr_html_(self) -> str:
        return (
            f'<iframe srcdoc="{html.escape(self.html)}" sandbox="allow-scripts allow-downloads" '
            'title="The answer" style="width:100%;height:900px;border:0"></iframe>'
        )

    def __repr__(self) -> str:
        return f"<a page of {len(self.html) // 1000:,} kB>"


def _read_asset(name: str) -> str:
    return resources.files(__name__).joinpath(name).read_text(encoding="utf-8")


def _packed(positions: np.ndarray) -> str:
    """Base64 of the positions as float32, row by row, without what no distance depends on."""
    offsets = positions - positions[:1]
    return base64.b64encode(offsets[:, offsets.any(0)].astype("<f4").tobytes()).decode()


def build(
    title: str,
    columns: Sequence[Column],
    modes: Sequence[ModeSummary],
    mode_of_row: Sequence[int],
    feasible: Sequence[bool],
    positions: np.ndarray,
    has_features: bool,
    selected_row: int | None,
) -> Page:
    """Puts the data, the style and the script into the HTML template.

    Args:
        title: The page's heading.
        columns: The table, with a row for each design.
        modes: A summary of each mode.
        mode_of_row: Each row's position in `modes`.
        feasible: Whether each row meets the constraints.
        positions: Each row's coordinates in the space in which distances are measured.
        has_features: Whether that space is the user's features.
        selected_row: The row that is selected when the page opens, if any.
    """
    data = {
        "columns": [column._asdict() for column in columns],
        "modes": [mode._asdict() | {"colour": to_hex(colour(i))} for i, mode in enumerate(modes)],
        "title": title,
        "mode": mode_of_row,
        "feasible": feasible,
        "positions": _packed(positions),
        "hasFeatures": has_features,
        "first": selected_row,
    }
    # "<" is escaped so that a user's text, such as "</script>", cannot end the element.
    data_json = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    template = _read_asset("page.html").replace("/* style */", _read_asset("page.css"))
    before, after = template.split("<!-- code -->")
    script = "".join(_read_asset(f"{name}.js") for name in _SCRIPTS)
    digest = hashlib.sha256((data_json + script).encode()).hexdigest()[:16]
    return Page(
        f'{before}<script id="data" type="application/json" data-digest="{digest}">'
        f"{data_json}</script>\n"
        f'<script>"use strict";\n{script}</script>{after}'
    )
