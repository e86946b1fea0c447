"""Converts one run to the plain arrays from which `jaxmmo.plot` draws its figures."""

from typing import TYPE_CHECKING

import numpy as np

from jaxmmo.plot.matrix import Matrix
from jaxmmo.plot.run_data import RunPlotData, View
from jaxmmo.plot.spaces import Periodic, Scale
from jaxmmo.problems import Problem
from jaxmmo.results import display_axes

if TYPE_CHECKING:
    from jaxmmo.results.result import Result

_TRUTH_POINTS = 4000
"""How many points of the true Pareto set and front are asked for, to draw behind the answer."""


def _variable_scales(problem: Problem) -> list[Scale]:
    scales: list[Scale] = ["integer" if is_integer else None for is_integer in problem.integer]
    if not problem.space:
        return scales
    for i in np.flatnonzero(problem.space.is_log).tolist():
        scales[i] = "log"
    for i in np.flatnonzero(problem.space.is_periodic).tolist():
        scales[i] = Periodic(problem.lower[i], problem.upper[i] - problem.lower[i])
    for i, choice in problem.space.choices():
        scales[i] = list(map(str, choice.labels))
    return scales


def _plot_coordinates(problem: Problem, x: np.ndarray) -> np.ndarray:
    """Designs as they are drawn: log variables as their logarithms, and options as positions."""
    if not problem.space:
        return x
    coordinates = np.array(x, float)
    coordinates[:, problem.space.is_log] = np.log10(coordinates[:, problem.space.is_log])
    for i, choice in problem.space.choices():
        coordinates[:, i] = choice.index(coordinates[:, i : i + 1])
    return coordinates


def _matrix(problem: Problem) -> Matrix | None:
    """How the designs are drawn as a matrix, or None if they are drawn on axes."""
    if not display_axes.is_hard_to_draw(problem):
        return None
    blocks = [(name, i) for i, name in enumerate(problem.variables)]
    if problem.space:
        blocks = [(slot.name, slot.columns.start) for slot in problem.space.slots]
    if display_axes.are_bits(problem):
        return Matrix("bits", blocks)
    are_items = display_axes.permuted_columns(problem) == problem.n_var
    return Matrix("items" if are_items else "values", blocks)


def plot_data_of(run: "Result") -> RunPlotData:
    """Everything that `plot.result` and `plot.animation` draw of a single run."""
    problem, modes, history = run.problem, run.modes(), run.history
    masks = history.get("mask", ())  # Only `history="populations"` keeps the answer as it goes.
    starts, period = display_axes.axis_starts(run), problem.upper - problem.lower
    is_moved, scales = starts > problem.lower, _variable_scales(problem)

    def coordinates(x: np.ndarray) -> np.ndarray:
        return _plot_coordinates(problem, np.where(is_moved & (x < starts), x + period, x))

    decision_space = View(
        names=[
            f"{name} (periodic)" if isinstance(scale, Periodic) else name
            for name, scale in zip(problem.variables, scales, strict=True)
        ],
        modes=[coordinates(mode.x) for mode in modes],
        truth=problem.pareto_set(_TRUTH_POINTS) if problem.has_pareto_set else None,
        frames=[coordinates(history["x"][i][mask]) for i, mask in enumerate(masks)],
        scales=scales,
        box=coordinates(np.stack([starts, np.where(is_moved, starts + period, problem.upper)])),
        matrix=_matrix(problem),
    )
    embedding = None
    if axes := display_axes.feature_axes(run):
        points = [axes.values[mode.rows] for mode in modes]
        embedding = View(axes.names, points, truth=None, frames=(), box=axes.box)
    errors = None if run.standard_error is None else run.standard_error[run.mask]
    objective_space = View(
        names=problem.objectives,
        modes=[np.asarray(mode.f) for mode in modes],
        truth=problem.pareto_front(_TRUTH_POINTS) if problem.has_pareto_front else None,
        frames=[np.asarray(history["f"][i][mask]) for i, mask in enumerate(masks)],
        errors=() if errors is None else [errors[mode.rows] for mode in modes],
    )
    algorithm = run.settings["algorithm"]["name"]
    title = f"{algorithm} on {problem.name}, seed {run.seeds}; modes found: {len(modes)}"
    return RunPlotData(
        title=title if run.feasible else f"{title}; infeasible",
        x=decision_space,
        f=objective_space,
        features=None if run.features is None else embedding,
        components=embedding if run.features is None else None,
        local=[mode.local for mode in modes],
        captions=[
            f"{problem.name}: {history['evaluations'][i]:,} evaluations" for i in range(len(masks))
        ],
    )
