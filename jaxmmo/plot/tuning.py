"""The figure of a tuning: which parameters matter, and the trials' scores against each of them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from jaxmmo.base import files
from jaxmmo.plot.canvas import HIGHLIGHT_COLOUR, colour, escape_label, panels, save_figure
from jaxmmo.problems.variables import Choice, Integer

if TYPE_CHECKING:
    import pandas

_TICKS = 1, 1.2, 1.5, 2, 3, 4, 5, 6, 8
_MAX_BARS = 16
_MAX_LABEL_LENGTH = 18


def _positions(ax: Axes, column: "pandas.Series", values: Any) -> np.ndarray:
    """Where each trial lies along a parameter's axis, which this sets up. It is NaN if nowhere."""
    if isinstance(values, Choice):
        texts = [str(option) for option in values.options]
        # pandas turns a column of whole numbers into floats if it has gaps.
        index = {text: i for i, text in enumerate(texts)}
        index |= {f"{text}.0": i for i, text in enumerate(texts)}
        labels = [escape_label(text[:_MAX_LABEL_LENGTH]) for text in texts]
        is_crowded = sum(map(len, labels)) > 2 * _MAX_LABEL_LENGTH
        slant: Any = {"rotation": 30, "ha": "right"} if is_crowded else {}
        ax.set_xticks(range(len(texts)), labels, **slant)
        positions = np.array([index.get(str(value), np.nan) for value in column])
    else:
        positions = np.array([v if isinstance(v, int | float) else np.nan for v in column], float)
    if isinstance(values, Integer):
        ax.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    if isinstance(values, Choice | Integer):  # A little spread keeps equal values apart.
        return positions + np.random.default_rng(0).uniform(-0.2, 0.2, len(positions))
    ax.set_xscale("log" if values.log else "linear")
    return positions


def draw(
    trials: "pandas.DataFrame",
    importance: "pandas.Series",
    ranges: Mapping[str, Any],
    score_label: str,
    is_ratio: bool,
    path: files.PathLike | None,
) -> Figure:
    """Draws a panel of importances, and one for each parameter in `ranges`.

    Args:
        trials, importance: As in `Tuning`.
        ranges: The `Real`, `Integer` or `Choice` of each parameter, by its column in `trials`.
        score_label: What the column `score` means.
        is_ratio: Whether it is a ratio, which is drawn on a log scale.
        path: Where to save the figure, or None.
    """
    figure, (first, *others) = panels(1 + len(ranges), columns=3, size=(3.7, 3.0))
    shown = importance.head(_MAX_BARS)[::-1]
    bars = first.barh([escape_label(name) for name in shown.index], shown, color=colour(0))
    first.bar_label(bars, fmt="%.2f", padding=3)
    first.set(xlabel="importance (share of the variance)", xlim=(0, 1.15 * max(shown.max(), 0.1)))
    is_best, score = (trials["rank"] == 1).fillna(False).to_numpy(bool), trials.score.to_numpy()
    is_narrow = trials.score.max() < 30 * trials.score.min()
    for i, (ax, (name, values)) in enumerate(zip(others, ranges.items(), strict=True)):
        x = _positions(ax, trials[name], values)
        dots = ax.scatter(x[1:], score[1:], c=trials.race[1:], s=9, alpha=0.75, linewidths=0)
        ax.axhline(float(is_ratio), color="0.5", linewidth=0.8, zorder=0)
        marks = [
            *ax.plot(x[:1], score[:1], "s", color="black", mfc="white", label="start"),
            *ax.plot(x[is_best], score[is_best], "*", color=HIGHLIGHT_COLOUR, ms=13, label="best"),
        ]
        ax.set(xlabel=escape_label(name), yscale="log" if is_ratio else "linear")
        if is_ratio:
            ax.yaxis.set_major_locator(LogLocator(subs=_TICKS if is_narrow else (1, 3)))
            ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
            ax.yaxis.set_minor_formatter(NullFormatter())
        if i == 0 or i % 3 == 2:
            ax.set_ylabel(escape_label(score_label))
    ticks = MaxNLocator(integer=True)
    figure.colorbar(dots, ax=[first, *others], label="race", ticks=ticks, shrink=0.7, aspect=30)
    figure.legend(handles=marks, loc="outside lower center", ncols=2, frameon=False)
    return save_figure(figure, path)
