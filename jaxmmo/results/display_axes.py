"""The axes on which the figure and the page show features and periodic variables.

They are chosen so that designs which count as alike are drawn near each other.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxmmo.results import tables

if TYPE_CHECKING:
    from jaxmmo.results.result import Result

_MIN_GAP = 0.05
"""A gap between periodic values is a place to start the axis if it is this much of the period."""


class FeatureAxes(NamedTuple):
    """The features of an answer, as they are drawn.

    Attributes:
        names: The name of each axis.
        values: The coordinates of each row of `x[mask]`.
        box: The ends of the axes, as two rows. All have one length, as distances weigh them alike.
    """

    names: list[str]
    values: np.ndarray
    box: np.ndarray


def feature_axes(result: "Result") -> FeatureAxes | None:
    """The features, or their first two principal components if a table would leave them out."""
    if result.features is None or not result.mask.any():
        return None
    scale = result.problem.feature_scale
    values, names = result._positions() * scale.span, tables.feature_names(result.problem)
    if names:
        values = values + scale.lowest
    else:
        names, values = ["component 1", "component 2"], _two_principal_components(values)
    low, high = values.min(0), values.max(0)
    length = (high - low).max() or float(scale.span)
    return FeatureAxes(names, values, (low + high + np.array([[-length], [length]])) / 2)


def _two_principal_components(points: np.ndarray) -> np.ndarray:
    left, singular_values, _ = np.linalg.svd(points - points.mean(0), full_matrices=False)
    components = (left * singular_values)[:, :2]
    return np.pad(components, ((0, 0), (0, 2 - components.shape[1])))  # One point has only one.


def axis_starts(result: "Result") -> np.ndarray:
    """Where each variable's axis starts: at its lower bound, unless it is periodic.

    A periodic axis that would divide close solutions starts in their widest gap instead.
    """
    problem, x = result.problem, result.x[result.mask]
    starts = np.array(problem.lower, float)
    for i in np.flatnonzero(problem.space.is_periodic) if problem.space and len(x) else ():
        values, period = np.sort(x[:, i].astype(float)), problem.upper[i] - problem.lower[i]
        gaps = np.diff(values, append=values[0] + period)  # The last one spans the bounds.
        if gaps.max() > max(2 * gaps[-1], _MIN_GAP * period):
            starts[i] = values[gaps.argmax()] + gaps.max() / 2
    return starts
