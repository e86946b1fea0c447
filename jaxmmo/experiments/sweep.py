"""`sweep`: runs many configurations of an algorithm or a problem, compiling once for each shape."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmmo.algorithms import Algorithm
from jaxmmo.base import checks, files, tracing
from jaxmmo.base.errors import InputError
from jaxmmo.base.module import Module
from jaxmmo.experiments.configurations import (
    UNSET,
    Configuration,
    SweptParameter,
    current_value,
    make_batches,
)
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


def _execute_batches(
    batches: Sequence[Batch], job_for: Callable[[Batch], Job], progress: bool
) -> list[tuple[Job, RunRecords]]:
    """Runs the batches, and returns the job and the records of each.

    Batches that differ only in their floats are joined, and run as one.
    """
    groups: dict[Any, list[int]] = {}
    for i, batch in enumerate(batches):
        groups.setdefault(tracing.signature(batch.fixed), []).append(i)
    joined = [Batch.concatenated([batches[i] for i in group]) for group in groups.values()]
    jobs, outcomes = list(map(job_for, joined)), {}
    with progress_bar("sweep", sum(map(len, batches)), progress) as report:
        for group, batch, job in zip(groups.values(), joined, jobs, strict=True):
            job.report_progress, records, start = report, RunRecords(len(batch)), 0
            execute(batch, job, records)
            for i in group:
                end = start + len(batches[i])
                outcomes[i] = job, records.part(slice(start, end))
                start = end
    return [outcomes[i] for i in range(len(batches))]


def run_all(
    pairs: Sequence[tuple[Problem, Algorithm]],
    evaluations: int | None,
    seeds: Seeds,
    progress: bool = False,
) -> list[Result]:
    """Runs each algorithm on its problem, and returns a `Result` for each pair.

    Unlike `sweep`, it keeps the solutions, and not only their scores.
    """
    batches = [Batch(algorithm, problem, seed_array(seeds)) for problem, algorithm in pairs]
    outcomes = _execute_batches(
        batches, lambda b: make_job(b.problem, b.algorithm, evaluations), progress
    )
    return [
        assemble(batch, job, records, job.compile_seconds)
        for batch, (job, records) in zip(batches, outcomes, strict=True)
    ]


def _by_configuration(batch: Batch, result: Result) -> Iterator[Result]:
    """Splits a batch's result by configuration, so that a user's metric sees the right settings and
    problem for each run."""
    n_seeds = len(batch.seeds)
    for row in range(0, len(batch), n_seeds):
        algorithm, problem = with_leaves((batch.algorithm, batch.problem), batch.varied_in(row))
        run_settings = settings.describe_run(problem, algorithm, result.settings["evaluations"])
        yield dataclasses.replace(
            result[row : row + n_seeds], problem=problem, settings=run_settings
        )


def _scores(
    batches: Sequence[Batch], scorer: scores.Scorer, progress: bool, **options: Any
) -> Iterator[Arrays]:
    """Runs the batches. For each, yields the scores, failures and constraint violation of its runs.

    If the metrics allow it, each run is scored on the device as it ends, and its solutions are
    never copied to the host.
    """
    references = {id(batch.problem.reference) for batch in batches}
    score_on_device = not scorer.needs_answers_on_host and len(references) == 1

    def job_for(batch: Batch) -> Job:
        job = make_job(
            batch.problem, batch.algorithm, answers=1 if score_on_device else len(batch), **options
        )
        job.summary_scorer = (
            scores.Scorer(batch.problem, scorer.metrics) if score_on_device else None
        )
        return job

    outcomes = _execute_batches(batches, job_for, progress)
    results = []
    if not score_on_device:
        results = [
            assemble(batch, job, records, job.compile_seconds)
            for batch, (job, records) in zip(batches, outcomes, strict=True)
        ]
    for i, (batch, (_, records)) in enumerate(zip(batches, outcomes, strict=True)):
        table = files.with_prefix(records.arrays, "score/")
        if not score_on_device:
            batch_scorer = scores.Scorer(batch.problem, scorer.metrics, results, scorer.point)
            result = results[i]
            has_user_metric = any(map(callable, batch_scorer.metrics.values()))
            rows = list(
                map(batch_scorer, _by_configuration(batch, result) if has_user_metric else [result])
            )
            table = {
                name: np.concatenate([row[name] for row in rows]) for name in batch_scorer.metrics
            }
        diagnostics = {
            "failures": records.arrays["failures"],
            "violation": records.arrays["violation"].max(-1),
        }
        yield {name: table[name] for name in scorer.metrics} | diagnostics


def _coordinate_labels(values: Sequence[Any]) -> list[Any]:
    """A parameter's values as numbers or text, so that the table can be saved as NetCDF."""
    if all(isinstance(v, int | float | np.number) and not isinstance(v, bool) for v in values):
        return np.asarray(values).tolist()
    if all(np.ndim(v) == 0 and np.asarray(v).dtype.kind in "fiu" for v in values):
        return [np.asarray(v).item() for v in values]
    return [
        f"function {i}" if callable(v) and not isinstance(v, Module) else str(v)
        for i, v in enumerate(values)
    ]


def _parse_grid(
    grid: Mapping[str, Any] | Sequence[Configuration], problem: Problem, algorithm: Algorithm
) -> tuple[dict[str, SweptParameter], list[str], dict[str, Any]]:
    """The swept parameters by name, and the dimensions and coordinates of the table."""
    if isinstance(grid, Mapping):
        value_lists = {}
        for name, given in grid.items():
            value_lists[name] = (
                list(given) if np.iterable(given) and not isinstance(given, str) else []
            )
            if not value_lists[name]:
                raise InputError(f"grid[{name!r}] must be a list of values; got {given!r}")
        shape = [len(values) for values in value_lists.values()]
        checks.whole_number("the number of configurations", math.prod(shape), 1, resources.MAX_RUNS)
        indices = np.indices(shape).reshape(len(shape), math.prod(shape))
        parameters = {
            name: SweptParameter(value_lists[name], indices[i])
            for i, name in enumerate(value_lists)
        }
        return (
            parameters,
            list(value_lists),
            {name: _coordinate_labels(values) for name, values in value_lists.items()},
        )
    configurations = list(grid) if np.iterable(grid) else []
    if not configurations or not all(
        isinstance(configuration, Mapping) for configuration in configurations
    ):
        raise InputError(
            "grid must be like {'epsilon': [0, 0.1]} or [{'epsilon': 0}, {'slots': 2}]"
        )
    parameters, coords = {}, dict[str, Any](config=list(range(len(configurations))))
    for name in {key: None for configuration in configurations for key in configuration}:
        values = [configuration.get(name, UNSET) for configuration in configurations]
        default = current_value(problem, algorithm, name)
        # Configurations that have the same object get the same index, so they can share a batch.
        index_of = {id(value): i for i, value in enumerate(values)}
        parameters[name] = SweptParameter(
            values, np.array([index_of[id(value)] for value in values])
        )
        coords[name] = "config", _coordinate_labels([default if v is UNSET else v for v in values])
    return parameters, ["config"], coords


def sweep(
    problem: Problem | str,
    algorithm: Algorithm | str,
    grid: Mapping[str, Any] | Sequence[Configuration],
    *,
    evaluations: int | None = None,
    seeds: Seeds = 10,
    metrics: scores.Metrics | None = None,
    reference_point: scores.ReferencePoint | None = None,
    batch_size: int | None = None,
    progress: bool = False,
) -> "xarray.Dataset":
    """Runs every configuration of some parameters with every seed, and scores the runs.

    All configurations draw the same random numbers. Values of a float parameter share one compiled
    program, while each value of a parameter that sets a shape, such as `pop_size`, needs its own.

    Args:
        problem: A problem, or the name of a built-in one.
        algorithm: An algorithm, or the name of a built-in one. Parameters that are not swept keep
            the values that they have here.
        grid: A mapping from each parameter's name to a list of values, of which every combination
            is run; or a list of configurations, each a mapping from names to single values.
            A parameter of the algorithm has its own name, such as "epsilon". A number in one of
            the algorithm's parts is reached by a dotted name such as "variation.f". A parameter
            of a built-in problem, or a key of your problem's `data`, is named like "problem.a".
        evaluations: The budget of each run. The default is 100,000, or 10,000 for a black box.
        seeds: The number of seeds, or a list of them.
        metrics: Names of metrics, or functions of one run's `Result`, as a list or as a mapping
            from labels. The default depends on what is known of the problem. If its Pareto set
            is known, it includes "igdx", the inverted generational distance in decision space
            (lower is better).
        reference_point: The reference point of the hypervolume, as in `compare`.
        batch_size: How many runs are vectorised together, as in `minimize`.
        progress: Whether to show progress on standard error.

    Returns:
        An xarray Dataset with a variable for each metric, and the variables "failures" and
        "violation". It has a dimension for each parameter and one for "seed". If `grid` is a list,
        the dimensions are "config" and "seed".

    Examples:
        >>> grid = {"eta_c": [5, 20]}
        >>> table = mmo.sweep("MMF1", mmo.NSGA2(pop_size=20), grid, evaluations=400, seeds=3)
        >>> dict(table["igdx"].sizes)
        {'eta_c': 2, 'seed': 3}
        >>> table["igdx"].mean("seed").shape
        (2,)
    """
    from jaxmmo.experiments.sweep_table import Table  # Imported here, since it loads xarray.

    problem, algorithm = resolve(problem, algorithm)
    seed_values = seed_array(seeds)
    parameters, dims, coords = _parse_grid(grid, problem, algorithm)
    shape = *(len(coords[dim]) for dim in dims), len(seed_values)
    checks.whole_number("seeds times configurations", math.prod(shape), 1, 10 * resources.MAX_RUNS)
    indexed_batches = make_batches(
        problem, algorithm, parameters, math.prod(shape[:-1]), seed_values
    )
    rows, batches = zip(*indexed_batches, strict=True)
    scorer = scores.Scorer(
        problem, metrics or scores.default_comparison_metrics(problem), point=reference_point
    )
    scored = list(
        _scores(batches, scorer, progress, evaluations=evaluations, batch_size=batch_size)
    )
    # The batches grouped the configurations. This puts them back in the order of the grid.
    order, table = np.argsort(np.concatenate(rows)), {}
    for name in scored[0]:
        values = np.concatenate([batch_scores[name] for batch_scores in scored]).reshape(
            len(order), -1
        )
        table[name] = [*dims, "seed"], values[order].reshape(shape)
    attributes = {
        **files.format_header("sweep"),
        "problem": problem.name,
        "algorithm": repr(algorithm),
        "evaluations": checked_budget(batches[0].problem, batches[0].algorithm, evaluations),
        **{f"{name}_version": version for name, version in settings.versions().items()},
    }
    return Table(table, {**coords, "seed": seed_values}, attributes)
