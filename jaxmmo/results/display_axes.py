"""The axes on which the figure and the page show features, many variables and periodic variables.

They are chosen so that designs which count as alike are drawn near each other.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxmmo.problems import Problem
from jaxmmo.results.contrasts import feature_names

if TYPE_CHECKING:
    from jaxmmo.results.result import Result

_MIN_GAP = 0.05
"""A gap between periodic values is a place to start the axis if it is this much of the period."""
_MAX_PLAIN_VARIABLES, _MAX_PLAIN_BITS = 40, 3
"""The most variables, and the most bits or items, that can be read on an axis each."""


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


def are_bits(problem: Problem) -> bool:
    """Whether every variable is 0 or 1."""
    return all(problem.integer) and not problem.lower.any() and bool((problem.upper == 1).all())


def permuted_columns(problem: Problem) -> int:
    """How many variables belong to permutations."""
    permutations = problem.space.permutations() if problem.space else ()
    return sum(permutation.n_columns for _, permutation in permutations)


def is_hard_to_draw(problem: Problem) -> bool:
    """Whether one axis for each variable would be unreadable, as it is for bits or a network."""
    is_combinatorial = are_bits(problem) or permuted_columns(problem)
    return problem.n_var > (_MAX_PLAIN_BITS if is_combinatorial else _MAX_PLAIN_VARIABLES)


def feature_axes(result: "Result") -> FeatureAxes | None:
    """The features, or their first two principal components if a table would leave them out.

    Without features, it gives those components of the designs themselves if `is_hard_to_draw`.
    """
    problem, has_features = result.problem, result.features is not None
    if not (has_features or is_hard_to_draw(problem)) or not result.mask.any():
        return None
    span = float(problem.feature_scale.span) if has_features else 1.0
    values, names = result._positions() * span, feature_names(problem) if has_features else []
    if names:
        values = values + problem.feature_scale.lowest
    else:
        names, values = ["component 1", "component 2"], _two_principal_components(values)
    low, high = values.min(0), values.max(0)
    length = (high - low).max() or span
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
