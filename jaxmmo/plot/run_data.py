"""The plain data from which runs are drawn. It lets `plot` work without importing `results`."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from jaxmmo.plot.matrix import Matrix
from jaxmmo.plot.spaces import Scale
from jaxmmo.problems import Problem


class View(NamedTuple):
    """One run's points in one space: decision space, feature space or objective space.

    Attributes:
        names: The name of each axis.
        modes: The points of each mode.
        truth: Points of the true Pareto set or front, if that is known.
        frames: The answer at each entry of the history, if that was kept.
        scales: The scale of each axis. If it is empty, all are linear.
        box: The lower and upper bounds as two rows, if the axes should span them.
        errors: The standard errors of each mode's points, if they are means of noisy values.
        matrix: How to draw the points as a matrix, if they cannot be read on axes.
    """

    names: Sequence[str]
    modes: Sequence[np.ndarray]
    truth: np.ndarray | None
    frames: Sequence[np.ndarray]
    scales: Sequence[Scale] = ()
    box: np.ndarray | None = None
    errors: Sequence[np.ndarray] = ()
    matrix: Matrix | None = None


class RunPlotData(NamedTuple):
    """Everything that is drawn of one run's solutions.

    Attributes:
        title: The figure's title.
        x: Decision space.
        f: Objective space.
        local: Whether each mode is a local Pareto subset.
        captions: The title of each frame of an animation.
        features: Feature space, if the problem has features.
        components: The principal components of the designs, if `x` is a matrix and has no features.
    """

    title: str
    x: View
    f: View
    local: Sequence[bool]
    captions: Sequence[str]
    features: View | None = None
    components: View | None = None


class ScoreHistory(NamedTuple):
    """Everything that is drawn of the progress of one algorithm's runs.

    Attributes:
        algorithm: The algorithm's name.
        problem: The problem, which gives the title and the scale of a hypervolume.
        history: As in `Result.history`.
    """

    algorithm: str
    problem: Problem
    history: Mapping[str, np.ndarray]


class Drawable(Protocol):
    """What the plotting functions need of a `Result`."""

    def _plot_data(self) -> RunPlotData: ...

    def _score_history(self) -> ScoreHistory: ...
