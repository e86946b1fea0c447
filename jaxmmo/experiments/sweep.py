"""`sweep`: many configurations and seeds, compiled once for each shape."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmmo.algorithms import Algorithm
from jaxmmo.base import checks, files, tracing
from jaxmmo.base.errors import InputError
from jaxmmo.base.module import Module
from jaxmmo.experiments.configurations import UNSET, Column, Configuration, batches, current_value
from jaxmmo.metrics import scores
from jaxmmo.problems import Problem
from jaxmmo.results.result import Result
from jaxmmo.runner import resources
from jaxmmo.runner.arguments import Seeds, checked_budget, make_job, resolve, seed_array
from jaxmmo.runner.assembly import assemble
from jaxmmo.runner.batch import Arrays, Batch, RunRecords, with_leaves
from jaxmmo.runner.execute import execute
from jaxmmo.runner.identity import settings
from jaxmmo.runner.job import Job
from jaxmmo.runner.progress_bar import progress_bar

if TYPE_CHECKING:
    import xarray


def _carried_out(
    parts: Sequence[Batch], job_for: Callable[[Batch], Job], progress: bool
) -> list[tuple[Job, RunRecords]]:
    """The outcome of each part. Parts that differ only in their floats run as one batch."""
    groups: dict[Any, list[int]] = {}
    for i, batch in enumerate(parts):
        groups.setdefault(tracing.signature(batch.fixed), []).append(i)
    joined = [Batch.joined([parts[i] for i in group]) for group in groups.values()]
    jobs, found = list(map(job_for, joined)), {}
    with progress_bar("sweep", sum(map(len, parts)), progress) as report:
        for group, batch, job in zip(groups.values(), joined, jobs, strict=True):
            job.report, records, start = report, RunRecords(len(batch)), 0
            execute(batch, job, records)
            for i in group:
                found[i] = job, records.part(slice(start, start := start + len(parts[i])))
    return [found[i] for i in range(len(parts))]


def run_all(
    pairs: Sequence[tuple[Problem, Algorithm]],
    evaluations: Any,
    seeds: Seeds,
    progress: bool = False,
) -> list[Result]:
    """A result for each pair."""
    parts = [Batch(algorithm, problem, seed_array(seeds)) for problem, algorithm in pairs]
    done = _carried_out(parts, lambda b: make_job(b.problem, b.algorithm, evaluations), progress)
    return [
        assemble(batch, job, records, job.compile_seconds)
        for batch, (job, records) in zip(parts, done, strict=True)
    ]


def _by_configuration(batch: Batch, result: Result) -> Iterator[Result]:
    """Each configuration's runs, with its own settings and problem, for a user's metric to read."""
    size = len(batch.seeds)
    for row in range(0, len(batch), size):
        algorithm, problem = with_leaves((batch.algorithm, batch.problem), batch.varied_in(row))
        own = settings.settings(problem, algorithm, result.settings["evaluations"])
        yield dataclasses.replace(result[row : row + size], problem=problem, settings=own)


def _scores(
    parts: Sequence[Batch], scorer: scores.Scorer, progress: bool, **options: Any
) -> Iterator[Arrays]:
    """Where the metrics allow, runs are scored as they end, and their answers are never fetched."""
    references = {id(batch.problem.reference) for batch in parts}
    early = not scorer.needs_runs and len(references) == 1

    def job_for(batch: Batch) -> Job:
        job = make_job(
            batch.problem, batch.algorithm, answers=1 if early else len(batch), **options
        )
        job.summary = scores.Scorer(batch.problem, scorer.metrics) if early else None
        return job

    done = _carried_out(parts, job_for, progress)
    pairs = zip(parts, done, strict=True)
    results = (
        [] if early else [assemble(b, job, led, job.compile_seconds) for b, (job, led) in pairs]
    )
    for i, (batch, (_, records)) in enumerate(zip(parts, done, strict=True)):
        table = files.with_prefix(records.arrays, "score/")
        if not early:
            own, whole = (
                scores.Scorer(batch.problem, scorer.metrics, results, scorer.point),
                results[i],
            )
            reads = any(map(callable, own.metrics.values()))
            rows = list(map(own, _by_configuration(batch, whole) if reads else [whole]))
            table = {name: np.concatenate([row[name] for row in rows]) for name in own.metrics}
        facts = {
            "failures": records.arrays["failures"],
            "violation": records.arrays["violation"].max(-1),
        }
        yield {name: table[name] for name in scorer.metrics} | facts


def _labels(values: Sequence[Any]) -> list[Any]:
    """Numbers or text, so that the table can be saved as NetCDF."""
    if all(isinstance(v, int | float | np.number) and not isinstance(v, bool) for v in values):
        return np.asarray(values).tolist()
    if all(np.ndim(v) == 0 and np.asarray(v).dtype.kind in "fiu" for v in values):
        return [np.asarray(v).item() for v in values]
    return [
        f"function {i}" if callable(v) and not isinstance(v, Module) else str(v)
        for i, v in enumerate(values)
    ]


def _columns(
    grid: Any, problem: Problem, algorithm: Algorithm
) -> tuple[dict[str, Column], list[str], dict[str, Any]]:
    """The parameters, and the table's dimensions and coordinates."""
    if isinstance(grid, Mapping):
        listed = {}
        for name, given in grid.items():
            listed[name] = list(given) if np.iterable(given) and not isinstance(given, str) else []
            if not listed[name]:
                raise InputError(f"grid[{name!r}] must be a list of values; got {given!r}")
        shape = [len(values) for values in listed.values()]
        checks.whole("the number of configurations", math.prod(shape), 1, resources.MOST_RUNS)
        chosen = np.indices(shape).reshape(len(shape), math.prod(shape))
        columns = {name: Column(listed[name], chosen[i]) for i, name in enumerate(listed)}
        return columns, list(listed), {name: _labels(values) for name, values in listed.items()}
    rows = list(grid) if np.iterable(grid) else []
    if not rows or not all(isinstance(row, Mapping) for row in rows):
        raise InputError(
            "grid must be like {'epsilon': [0, 0.1]} or [{'epsilon': 0}, {'slots': 2}]"
        )
    columns, coords = {}, dict[str, Any](config=list(range(len(rows))))
    for name in {key: None for row in rows for key in row}:
        values, usual = (
            [row.get(name, UNSET) for row in rows],
            current_value(problem, algorithm, name),
        )
        first = {id(value): i for i, value in enumerate(values)}
        columns[name] = Column(values, np.array([first[id(value)] for value in values]))
        coords[name] = "config", _labels([usual if v is UNSET else v for v in values])
    return columns, ["config"], coords


def sweep(
    problem: Problem | str,
    algorithm: Algorithm | str,
    grid: Mapping[str, Any] | Sequence[Configuration],
    *,
    evaluations: int | None = None,
    seeds: Seeds = 10,
    metrics: scores.Metrics | None = None,
    reference_point: Any = None,
    batch_size: int | None = None,
    progress: bool = False,
) -> "xarray.Dataset":
    """Scores each configuration on each seed. All configurations draw the same random numbers.

    Args:
        grid: Values for each parameter, which gives one dimension each; or a list of
            configurations, which gives the dimension "config". A parameter is the algorithm's
            ("epsilon"), one of its parts' ("variation.f"), or the problem's ("problem.a").
        metrics: Names, or functions of one run's `Result`, as a list or by label.
        reference_point: For the hypervolume, as in `compare`.
    """
    from jaxmmo.experiments.sweep_table import Table  # Late, since it loads xarray.

    problem, algorithm = resolve(problem, algorithm)
    chosen, (columns, dims, coords) = seed_array(seeds), _columns(grid, problem, algorithm)
    shape = *(len(coords[dim]) for dim in dims), len(chosen)
    checks.whole("seeds times configurations", math.prod(shape), 1, 10 * resources.MOST_RUNS)
    found = batches(problem, algorithm, columns, math.prod(shape[:-1]), chosen)
    rows, parts = zip(*found, strict=True)
    scorer = scores.Scorer(problem, metrics or scores.comparable(problem), point=reference_point)
    scored = list(_scores(parts, scorer, progress, evaluations=evaluations, batch_size=batch_size))
    order, table = np.argsort(np.concatenate(rows)), {}
    for name in scored[0]:
        values = np.concatenate([some[name] for some in scored]).reshape(len(order), -1)
        table[name] = [*dims, "seed"], values[order].reshape(shape)
    facts = {
        **files.stamp("sweep"),
        "problem": problem.name,
        "algorithm": repr(algorithm),
        "evaluations": checked_budget(parts[0].problem, parts[0].algorithm, evaluations),
        **{f"{name}_version": version for name, version in settings.versions().items()},
    }
    return Table(table, {**coords, "seed": chosen}, facts)
