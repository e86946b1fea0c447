"""A run in the plain arrays that `plot/` draws."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxmmo.plot.runs import RunPlotData, View
from jaxmmo.plot.spaces import Scale
from jaxmmo.problems import Problem


def _scales(problem: Problem) -> list[Scale]:
    scales: list[Scale] = ["whole" if whole else None for whole in problem.integer]
    if not problem.space:
        return scales
    for i in np.flatnonzero(problem.space.logged).tolist():
        scales[i] = "log"
    for i, choice in problem.space.choices():
        scales[i] = list(map(str, choice.labels))
    return scales


def _drawn(problem: Problem, x: np.ndarray) -> np.ndarray:
    if not problem.space:
        return x
    places = np.array(x, float)
    places[:, problem.space.logged] = np.log10(places[:, problem.space.logged])
    for i, choice in problem.space.choices():
        places[:, i] = choice.index(places[:, i : i + 1])
    return places


def plot_data_of(run: Any) -> RunPlotData:
    problem, modes, masks = run.problem, run.modes(), run.history.get("mask", ())

    def view(key: str, names: Sequence[str], truth: Any, placed: Any, *more: Any) -> View:
        frames = [placed(run.history[key][i][mask]) for i, mask in enumerate(masks)]
        parts = [placed(getattr(mode, key)) for mode in modes]
        return View(names, parts, truth, frames, *more)

    scales, box = _scales(problem), _drawn(problem, np.stack([problem.lower, problem.upper]))
    name = run.settings["algorithm"]["name"]
    pareto_set = problem.pareto_set(4000) if problem.has_pareto_set else None
    front = problem.pareto_front(4000) if problem.has_pareto_front else None
    return RunPlotData(
        title=f"{name} on {problem.name}, seed {run.seeds}; modes found: {len(modes)}"
        + "; infeasible" * (not run.feasible),
        x=view("x", problem.variables, pareto_set, lambda x: _drawn(problem, x), scales, box),
        f=view("f", problem.objectives, front, np.asarray),
        local=[mode.local for mode in modes],
        captions=[
            f"{problem.name}: {run.history['evaluations'][i]:,} evaluations"
            for i in range(len(masks))
        ],
    )
