"""`sweep`: many configurations and seeds, compiled once for each shape."""

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmmo import problems
from jaxmmo.algorithms import Algorithm
from jaxmmo.answers.result import Result
from jaxmmo.base import checks, files
from jaxmmo.base.checks import InputError
from jaxmmo.base.module import Module
from jaxmmo.metrics import scores
from jaxmmo.problems import Problem
from jaxmmo.runner import minimize as running
from jaxmmo.runner.checkpoint import Progress
from jaxmmo.runner.programs import Run, signature
from jaxmmo.runner.progress_bar import progress_bar

if TYPE_CHECKING:
    import xarray

Configuration = Mapping[str, Any]


def _paths(problem: Problem, algorithm: Algorithm) -> dict[str, tuple[str, str]]:
    """Each name that can be swept, with its owner. A short name goes to the algorithm first."""
    recipe = problem.reference.recipe if problem.reference else None
    data = problem.data if isinstance(problem.data, dict) else {}
    owned = {"problem": list(recipe[1] if recipe else data)}
    owned |= {k: list(vars(v)) for k, v in vars(algorithm).items() if isinstance(v, Module)}
    paths: dict[str, tuple[str, str]] = {}
    for owner, names in owned.items():
        paths |= {key: (owner, name) for name in names for key in (name, f"{owner}.{name}")}
    return paths | {name: ("", name) for name in vars(algorithm)}


def configure(
    problem: Problem, algorithm: Algorithm, configuration: Configuration
) -> tuple[Problem, Algorithm]:
    paths = _paths(problem, algorithm)
    checks.keywords("parameter to sweep", configuration, paths)
    changes: dict[str, dict[str, Any]] = {"": {}}
    for key, value in configuration.items():
        owner, name = paths[key]
        changes.setdefault(owner, {})[name] = value
    if new := changes.pop("problem", None):
        if problem.reference and problem.reference.recipe:
            name, given = problem.reference.recipe
            problem = problems.get(name, **{**given, **new})
        else:
            problem = problem.replace(data={**problem.data, **new})
    own = changes.pop("")
    parts = {owner: getattr(algorithm, owner).replace(**new) for owner, new in changes.items()}
    return problem, algorithm.replace(**own, **parts)


def run_all(
    pairs: Sequence[tuple[Problem, Algorithm]],
    evaluations: Any,
    seeds: list[int],
    batch_size: int | None = None,
    progress: bool = False,
) -> list[Result]:
    """A result for each pair. Pairs that differ only in their floats run as one batch."""
    groups: dict[Any, list[int]] = {}
    for i, (problem, algorithm) in enumerate(pairs):
        running.budget(problem, algorithm, evaluations)
        groups.setdefault(signature((problem.anonymous(), algorithm)), []).append(i)
    results = {}
    with progress_bar("sweep", len(pairs) * len(seeds), progress) as report:
        for group in groups.values():
            job = running.make_job(*pairs[group[0]], evaluations)
            job.batch_size, job.report = batch_size, report
            runs = [Run(pairs[i][1], pairs[i][0], seed) for i in group for seed in seeds]
            done = [Progress() for _ in runs]
            running.execute(runs, done, job)
            for place, i in enumerate(group):
                rows = slice(place * len(seeds), (place + 1) * len(seeds))
                results[i] = running.assemble(runs[rows], done[rows], job, job.compile_seconds)
    return [results[i] for i in range(len(pairs))]


def _labels(values: Sequence[Any]) -> list[Any]:
    """Numbers or text, so that the table can be saved as NetCDF."""
    if all(np.ndim(v) == 0 and np.asarray(v).dtype.kind in "fiu" for v in values):
        return [np.asarray(v).item() for v in values]
    return [
        f"function {i}" if callable(v) and not isinstance(v, Module) else str(v)
        for i, v in enumerate(values)
    ]


def sweep(
    problem: Problem | str,
    algorithm: Algorithm | str,
    grid: Mapping[str, Any] | Sequence[Configuration],
    *,
    evaluations: int | None = None,
    seeds: running.Seeds = 10,
    metrics: scores.Metrics | None = None,
    batch_size: int | None = None,
    progress: bool = False,
) -> "xarray.Dataset":
    """Scores each configuration on each seed. All configurations draw the same random numbers.

    Args:
        grid: Values for each parameter, which gives one dimension each; or a list of
            configurations, which gives the dimension "config". A parameter is the algorithm's
            ("epsilon"), its weight control's ("p"), or the problem's ("problem.a").
        metrics: Names, or functions of one run's `Result`, as a list or by label.
    """
    import xarray

    problem, algorithm = running.resolve(problem, algorithm)
    chosen, coords = running.seed_list(seeds), dict[str, Any]()
    if isinstance(grid, Mapping):
        for name, values in grid.items():
            if isinstance(values, str) or not np.iterable(values) or not len(list(values)):
                raise InputError(f"grid[{name!r}] must be a list of values; got {values!r}")
            coords[name] = _labels(list(values))
        configurations: Any = [
            dict(zip(grid, row, strict=True)) for row in itertools.product(*grid.values())
        ]
        dims = list(grid)
    elif (
        np.iterable(grid)
        and (configurations := list(grid))
        and all(isinstance(c, Mapping) for c in configurations)
    ):
        dims, coords["config"] = ["config"], list(range(len(configurations)))
        for name in {key: None for c in configurations for key in c}:
            usual = getattr(algorithm, name, np.nan)
            coords[name] = "config", _labels([c.get(name, usual) for c in configurations])
    else:
        raise InputError(
            "grid must be like {'epsilon': [0, 0.1]} or [{'epsilon': 0}, {'slots': 2}]"
        )
    pairs = [configure(problem, algorithm, configuration) for configuration in configurations]
    metrics = scores.Scorer(problem, metrics or scores.comparable(problem)).metrics
    width = None if batch_size is None else checks.whole("batch_size", batch_size)
    results = run_all(pairs, evaluations, chosen, width, progress)
    scorers: dict[int, scores.Scorer] = {}
    rows = []
    for result in results:
        scorer = scorers.setdefault(
            id(result.problem), scores.Scorer(result.problem, metrics, results)
        )
        rows += [
            scorer(run) | {"failures": run.failures, "violation": run.violation.max()}
            for run in result
        ]
    shape = *(len(coords[dim]) for dim in dims), len(chosen)
    table = {k: ([*dims, "seed"], np.reshape([row[k] for row in rows], shape)) for k in rows[0]}
    facts = {
        **files.stamp("sweep"),
        "problem": problem.name,
        "algorithm": repr(algorithm),
        "evaluations": results[0].settings["evaluations"],
        **{f"{name}_version": version for name, version in results[0].versions.items()},
    }
    return xarray.Dataset(table, {**coords, "seed": chosen}, facts)
