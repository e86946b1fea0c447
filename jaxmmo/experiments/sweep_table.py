"""The Dataset that `sweep` returns: how it is filled, saved to NetCDF and read again."""

import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray

from jaxmmo.base import files
from jaxmmo.base.errors import InputError
from jaxmmo.experiments.score_requests import Request, Scoring
from jaxmmo.metrics import scores
from jaxmmo.problems import Problem
from jaxmmo.runner.batch import Arrays

_MAX_HISTORY_POINTS = 500
"""If the runs recorded their metrics at more counts of evaluations, this many of those are kept."""


class Table(xarray.Dataset):
    """A Dataset that can be saved whatever its metrics are called.

    NetCDF does not allow a name such as 1/PSP. It is stored as 1_over_PSP, with the original name
    in the attribute `long_name`.
    """

    __slots__ = ()

    def to_netcdf(self, path: Any = None, *args: Any, **options: Any) -> Any:
        """Saves the table as `xarray.Dataset.to_netcdf` does, under names that NetCDF allows."""
        stored = xarray.Dataset(coords=self.coords, attrs=self.attrs)
        for name, values in self.data_vars.items():
            legal = re.sub(r"^\W|[\x00-\x1f\x7f]|\s$|^$", "_", str(name).replace("/", "_over_"))
            while legal != name and (legal in self.variables or legal in stored.variables):
                legal += "_"
            stored[legal] = values if legal == name else values.assign_attrs(long_name=name)
        return stored.to_netcdf(path, *args, **options)


class Layout(NamedTuple):
    """The problems of a sweep, and the dimensions and coordinates of a variable of scores."""

    problems: Sequence[Problem]
    dims: Sequence[str]
    coords: dict[str, Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(self.coords[dim]) for dim in self.dims)

    def variable(self, pieces: Iterable[tuple[np.ndarray, np.ndarray]], *further_dims: str) -> Any:
        """A variable from the flat positions of some runs and their values. Gaps are NaN."""
        pieces, size = list(pieces), math.prod(self.shape)
        further = tuple(map(max, zip(*(values.shape[1:] for _, values in pieces), strict=True)))
        is_full = not further and sum(len(positions) for positions, _ in pieces) == size
        dtype = pieces[0][1].dtype
        filled = np.empty(size, dtype) if is_full else np.full((size, *further), np.nan)
        for positions, values in pieces:
            index: Any = positions, *map(slice, values.shape[1:])
            filled[index] = values
        return [*self.dims, *further_dims], filled.reshape(*self.shape, *further)


class _Runs(NamedTuple):
    """The runs of one request that were made. `positions` are their flat indices in the table."""

    positions: np.ndarray
    arrays: Arrays
    history: Arrays
    n_var: int


def _made_runs(combinations: np.ndarray, request: Request) -> _Runs:
    records, n_seeds = request.records, len(request.batch.seeds)
    positions = (combinations[:, None] * n_seeds + np.arange(n_seeds)).ravel()
    if not records.is_recorded.all():
        rows = np.flatnonzero(records.is_recorded)
        positions, records = positions[rows], records.part(rows)
    return _Runs(positions, records.arrays, records.history(), request.batch.problem.n_var)


def _add_relative_hypervolumes(problem: Problem, runs: Sequence[_Runs], scoring: Scoring) -> None:
    """Scores the stored fronts, if the hypervolume takes its scale from all runs on the problem."""
    if not scores.Scorer(problem, scoring.metrics, point=scoring.point).has_relative_hypervolume:
        return
    volume_of = scores.front_scorer(problem, [some.arrays["front"] for some in runs])
    labels = [label for label, metric in scoring.metrics.items() if metric == "hypervolume"]
    for some in runs:
        volumes = volume_of(some.arrays["front"])
        some.arrays.update({f"score/{label}": volumes for label in labels})
        if some.history:
            some.history.update(dict.fromkeys(labels, volume_of(some.history["front"])))


def _history_points(runs: Sequence[_Runs]) -> np.ndarray:
    """The counts of evaluations at which any run recorded its metrics."""
    counts = np.unique(np.concatenate([np.unique(some.history["evaluations"]) for some in runs]))
    kept = np.linspace(0, len(counts) - 1, min(len(counts), _MAX_HISTORY_POINTS))
    return counts[kept.round().astype(int)]


def _latest_values(history: Arrays, label: str, points: np.ndarray) -> np.ndarray:
    """Each run's last recorded value at each point, or NaN before its first one."""
    counts = history["evaluations"]
    latest = np.stack([(counts <= point).sum(1) - 1 for point in points], 1)
    return np.where(latest >= 0, np.take_along_axis(history[label], latest, 1), np.nan)


def build(
    layout: Layout,
    placed: Sequence[tuple[np.ndarray, Request]],
    scoring: Scoring,
    attributes: dict[str, Any],
) -> Table:
    """The table of a sweep. Each request comes with the numbers of its combinations."""
    runs = [_made_runs(*pair) for pair in placed]
    per_problem = math.prod(layout.shape) // len(layout.problems)
    for i, problem in enumerate(layout.problems):
        own = [some for some in runs if some.positions[0] // per_problem == i]
        _add_relative_hypervolumes(problem, own, scoring)
    names = {label: f"score/{label}" for label in scoring.metrics}
    names |= {name: name for name in ("failures", "violation") if name not in names}
    variables = {
        label: layout.variable((some.positions, some.arrays[name]) for some in runs)
        for label, name in names.items()
    }
    coords = dict(layout.coords)
    if scoring.history:
        points = coords["evaluations"] = _history_points(runs)
        for label, metric in scoring.metrics.items():
            pieces = (
                (some.positions, _latest_values(some.history, label, points)) for some in runs
            )
            better = "higher" if metric in scores.HIGHER_IS_BETTER else "lower"
            variable = layout.variable(pieces, "evaluations")
            variables[f"{label}_history"] = *variable, {"better": better}
        sizes = ((some.positions, np.full(len(some.positions), some.n_var)) for some in runs)
        variables["problem_n_var"] = layout.variable(sizes)
        ends = ((some.positions, some.history["evaluations"][:, -1]) for some in runs)
        variables["evaluations_spent"] = layout.variable(ends)
    if scoring.keeps_fronts:
        pieces = ((some.positions, some.arrays["front"]) for some in runs)
        variables["front"] = layout.variable(pieces, "solution", "objective")
        # The dimension is as long as the most objectives, so the labels of others are padded.
        size, dims = variables["front"][1].shape[-1], ["problem", "objective"]
        padding: dict[str, list[Any]] = {
            "objectives": [f"f{i + 1}" for i in range(size)],
            "maximize": [False] * size,
        }
        for name, field in (("objective_names", "objectives"), ("objective_maximized", "maximize")):
            rows = [
                [*getattr(p, field), *padding[field][p.n_obj :]][:size] for p in layout.problems
            ]
            coords[name] = (dims, rows) if "problem" in layout.dims else ("objective", rows[0])
    return Table(variables, coords, attributes)


def read(path: Path) -> Table:
    """Loads a saved sweep, and restores the original names of its metrics."""
    try:
        dataset = xarray.load_dataset(path)
    except Exception as error:
        raise InputError(
            f"{path} is damaged, or is not NetCDF: {str(error).splitlines()[0]}"
        ) from None
    files.check_format(
        path, "sweep", {**dataset.attrs, "version": int(dataset.attrs.get("version", 0))}
    )
    variables = {v.attrs.get("long_name", name): v for name, v in dataset.data_vars.items()}
    return Table(variables, dataset.coords, dataset.attrs)
