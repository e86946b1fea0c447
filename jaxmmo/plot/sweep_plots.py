"""The figure of a sweep's scores against its parameters."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxmmo.base import checks, files
from jaxmmo.metrics import sweep_labels
from jaxmmo.metrics.scores import DISTANCES, TITLES
from jaxmmo.plot.canvas import colour, escape_label, one_panel, save_figure

if TYPE_CHECKING:
    import xarray

_MAX_TICKS = 10
_MAX_NAMED_ROWS = 40
"""Of more separate configurations than this, only some are named."""


def heat_map(
    table: "xarray.Dataset",
    metric: str = "igdx",
    path: files.PathLike | None = None,
    *,
    ax: Axes | None = None,
) -> Figure:
    """Draws a sweep's mean score against its first two parameters.

    The mean is over the seeds and any further parameters. Over several problems, a distance such as
    IGDX has its geometric mean taken. An invalid combination is left blank.

    A sweep of one numeric parameter is drawn as a line, with a band between the quartiles. A list
    of configurations, or of choices, has a point and a bar between the quartiles for each.

    Args:
        table: The Dataset that `sweep` returned.
        metric: The score to draw. The default is the inverted generational distance in decision
            space (IGDX), for which lower is better.
        path: Where to save the figure. By default it is not saved.
        ax: The matplotlib axes to draw in. By default a new figure is made.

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
    drawable = [
        str(name) for name, values in table.data_vars.items() if values.dims[-1:] == ("seed",)
    ]
    checks.keywords("metric", [metric], drawable or map(str, table.data_vars))
    values, label = table[metric], escape_label(TITLES.get(metric, metric))
    drawn_dims = [dim for dim in values.dims if dim not in ("seed", "problem")][:2]
    if "problem" in values.dims and not drawn_dims:
        drawn_dims = ["problem"]
    elif "problem" in values.dims and metric in DISTANCES:
        with np.errstate(divide="ignore"):
            values = np.exp(np.log(values).mean("problem", skipna=False))  # type: ignore[call-overload]
        label += ", geometric mean over the problems"
    elif "problem" in values.dims:
        values = values.mean("problem", skipna=False)
    if not drawn_dims:
        raise checks.InputError("this table has no parameter to draw the scores against")
    averaged_dims = [dim for dim in values.dims if dim not in drawn_dims]
    mean = values.mean(averaged_dims).values
    if len(drawn_dims) == 1:
        return save_figure(_draw_one_parameter(values, drawn_dims[0], mean, label, ax), path)
    figure, panel = one_panel(ax, (6, 4))
    image = panel.imshow(mean, origin="lower", aspect="auto")
    panel.figure.colorbar(image, ax=panel, label=label if "mean" in label else f"mean {label}")
    for axis, dim in zip((panel.yaxis, panel.xaxis), drawn_dims, strict=True):
        settings = values[dim].values
        shown = np.arange(0, len(settings), math.ceil(len(settings) / _MAX_TICKS))
        axis.set_ticks(shown, [escape_label(sweep_labels.short_text(s)) for s in settings[shown]])
        axis.set_label_text(escape_label(dim))
    return save_figure(figure, path)


def _draw_one_parameter(
    values: "xarray.DataArray", dim: Any, mean: np.ndarray, label: str, ax: Axes | None
) -> Figure:
    settings, samples = values[dim].values, values.transpose(dim, ...).values.reshape(len(mean), -1)
    low, high = np.transpose(
        [
            np.nanquantile(row, [0.25, 0.75]) if np.isfinite(row).any() else [np.nan] * 2
            for row in samples
        ]
    )
    if dim != "config" and settings.dtype.kind in "fiu":
        figure, panel = one_panel(ax, (6, 4))
        order = np.argsort(settings)
        panel.plot(settings[order], mean[order], "o-", color=colour(0))
        panel.fill_between(settings[order], low[order], high[order], color=colour(0), alpha=0.2)
        panel.set(xlabel=escape_label(dim), ylabel=label)
        return figure
    # These settings have no order, so a line between them would mean nothing.
    rows = np.arange(len(mean))
    figure, panel = one_panel(ax, (7, 1.2 + 0.28 * min(len(rows), _MAX_NAMED_ROWS)))
    panel.hlines(rows, low, high, color=colour(0), alpha=0.35, linewidth=5)
    panel.plot(mean, rows, "o", color=colour(0))
    shown = rows[:: math.ceil(len(rows) / _MAX_NAMED_ROWS)]
    names = [sweep_labels.configuration_label(values, {dim: row}) for row in shown]
    panel.set_yticks(shown, [escape_label(name) for name in names])
    panel.locator_params("x", nbins=4)
    panel.set(xlabel=label, ylim=(len(rows) - 0.5, -0.5))
    return figure
