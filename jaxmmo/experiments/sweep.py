"""`sweep`: runs many configurations on one or more problems, compiling once for each shape."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmmo.algorithms import Algorithm
from jaxmmo.base import checks, files
from jaxmmo.base.errors import InputError
from jaxmmo.experiments.configurations import make_batches
from jaxmmo.experiments.grids import Grid, parse_grid
from jaxmmo.experiments.problem_lists import ListedProblem, Problems, problem_list
from jaxmmo.experiments.score_requests import Request, Scoring, history_interval
from jaxmmo.experiments.scored_runs import ScoredRuns
from jaxmmo.metrics import scores
from jaxmmo.problems import Problem
from jaxmmo.results.result import Result
from jaxmmo.runner import resources
from jaxmmo.runner.arguments import Seeds, make_job, resolve, seed_array
from jaxmmo.runner.assembly import assemble
from jaxmmo.runner.batch import Batch
from jaxmmo.runner.identity import settings
from jaxmmo.runner.joined import Submission, execute_joined
from jaxmmo.runner.progress_bar import progress_bar

if TYPE_CHECKING:
    import xarray

_MAX_ERRORS_LISTED = 10
"""A warning gives at most this many reasons why combinations are invalid."""


def run_all(
    pairs: Sequence[tuple[Problem, Algorithm]],
    evaluations: int | None,
    seeds: Seeds,
    progress: bool = False,
) -> list[Result]:
    """Runs each algorithm on its problem, and returns a `Result` for each pair.

    Unlike `sweep`, it keeps the solutions, and not only their scores.
    """
    submissions = [
        Submission(
            Batch(algorithm, problem, seed_array(seeds)), make_job(problem, algorithm, evaluations)
        )
        for problem, algorithm in pairs
    ]
    with progress_bar("sweep", sum(len(s.batch) for s in submissions), progress) as report:
        for submission in submissions:
            submission.job.report_progress = report
        execute_joined(submissions)
    return [assemble(s.batch, s.job, s.records, s.job.compile_seconds) for s in submissions]


def _checked_metrics(
    listed: Mapping[str, ListedProblem], metrics: scores.Metrics | None
) -> dict[str, Any]:
    """The metrics by label. The default is those that are the default of every problem."""
    if not metrics:
        first, *others = (scores.default_comparison_metrics(e.problem) for e in listed.values())
        metrics = [m for m in first if all(m in other for other in others)] or "hypervolume"
    checked = scores.Scorer(next(iter(listed.values())).problem, metrics).metrics
    for entry in listed.values():
        scores.Scorer(entry.problem, checked)  # It refuses a metric that the problem cannot have.
    return checked


def _describe_errors(
    errors: Mapping[str, list[int]], dims: Sequence[str], coords: Mapping[str, Any]
) -> str:
    """A line for each reason, with the first of the combinations that it rules out."""
    shape, lines = [len(coords[dim]) for dim in dims], []
    for message, combinations in list(errors.items())[:_MAX_ERRORS_LISTED]:
        position = zip(dims, np.unravel_index(min(combinations), shape), strict=True)
        first = ", ".join(f"{dim}={coords[dim][i]!r}" for dim, i in position)
        more = f" and {len(combinations) - 1:,} more" * (len(combinations) > 1)
        lines.append(f"{first}{more}: {message}")
    hidden = len(errors) - len(lines)
    return "\n".join(lines) + f"\nand {hidden:,} other reasons" * (hidden > 0)


def sweep(
    problem: Problems,
    algorithm: Algorithm | str,
    grid: Grid,
    *,
    evaluations: int | None = None,
    seeds: Seeds = 10,
    metrics: scores.Metrics | None = None,
    reference_point: scores.ReferencePoint | None = None,
    history: int | bool | None = None,
    fronts: bool = False,
    checkpoint: files.PathLike | None = None,
    scheduler: str | None = None,
    batch_size: int | None = None,
    progress: bool = False,
) -> "xarray.Dataset":
    """Runs every configuration of some parameters with every seed, and scores the runs.

    All configurations draw the same random numbers. Values of a float parameter share one compiled
    program, and so do problems of the same shape. Each value of a parameter that sets a shape, such
    as `pop_size`, needs its own. An invalid combination gives a warning, and its scores are NaN.

    Args:
        problem: A problem, or the name of a built-in one; or a list of problems, as in `study`.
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
        history: The number of generations between records of the metrics along the run. True
            means 10. Along the run, your own metric is given only `x`, `f`, `violation` and
            `mask`.
        fronts: Whether to keep the objectives of each run's solutions, for `plot.attainment`.
        checkpoint: A folder that keeps the scores. Runs that it has already are not made again.
        scheduler: The address of a Dask scheduler to send the runs to, as in `study`.
        batch_size: How many runs are vectorised together, as in `minimize`.
        progress: Whether to show progress on standard error.

    Returns:
        An xarray Dataset with a variable for each metric, and the variables "failures" and
        "violation". It has a dimension for each parameter and one for "seed". If `grid` is a list,
        the dimensions are "config" and "seed". A list of problems adds a first dimension "problem".
        `history` adds a variable such as "igdx_history" for each metric, with a last dimension
        "evaluations". `fronts` adds "front", with the last dimensions "solution" and "objective".

    Raises:
        InputError: If a name is unknown, or no combination is valid.

    Examples:
        >>> grid = {"eta_c": [5, 20]}
        >>> nsga2 = mmo.NSGA2(pop_size=20)
        >>> table = mmo.sweep(["MMF1", "MMF4"], nsga2, grid, evaluations=400, seeds=3)
        >>> dict(table["igdx"].sizes)
        {'problem': 2, 'eta_c': 2, 'seed': 3}
        >>> table["igdx"].mean("seed").shape
        (2, 2)
    """
    from jaxmmo.experiments import sweep_table  # Imported here, since it loads xarray.

    is_list = isinstance(problem, list | tuple | Mapping)
    if not is_list:
        problem = resolve(problem, algorithm)[0]  # type: ignore[arg-type]
    listed = problem_list(problem, evaluations)
    first = next(iter(listed.values())).problem
    algorithm, seed_values = resolve(first, algorithm)[1], seed_array(seeds)
    scoring = Scoring(
        _checked_metrics(listed, metrics), reference_point, history_interval(history), bool(fronts)
    )
    parameters, dims, coords = parse_grid(grid, first, algorithm)
    count = math.prod(len(coords[dim]) for dim in dims)
    n_runs = len(listed) * count * len(seed_values)
    checks.whole_number("seeds times configurations", n_runs, 1, 10 * resources.MAX_RUNS)
    if is_list:
        dims, coords = ["problem", *dims], {"problem": list(listed), **coords}

    # A combination is one configuration on one problem. They are numbered as the table has them.
    placed, errors = list[tuple[np.ndarray, Request]](), dict[str, list[int]]()
    for i, entry in enumerate(listed.values()):
        own_algorithm = entry.configured(algorithm, parameters)
        for rows, batch in make_batches(
            entry.problem, own_algorithm, parameters, count, seed_values
        ):
            if isinstance(batch, str):
                errors.setdefault(batch, []).extend(i * count + rows)
            else:
                placed.append((i * count + rows, Request(batch, entry.evaluations)))
    requests = [request for _, request in placed]
    problems = [request.batch.problem for request in requests]
    # Values of a built-in problem's parameter have a reference set each. Scoring on the device
    # would compile the metrics again for every size of those.
    n_references = len({id(problem.reference) for problem in problems})
    scoring = scoring._replace(is_on_host=n_references > len(listed))
    with (
        ScoredRuns(problems, scoring, batch_size, checkpoint, scheduler) as runs,
        progress_bar("sweep", sum(len(r.batch) for r in requests), progress) as report,
    ):
        runs.report_progress = report
        runs.run(requests)
    for combinations, request in placed:
        reasons = {request.batch.configurations_of(row): e for row, e in request.errors.items()}
        for configuration, message in reasons.items():
            errors.setdefault(message, []).append(combinations[configuration])
    placed = [pair for pair in placed if pair[1].records.is_recorded.any()]
    if not placed:
        raise InputError(next(iter(errors)))

    attributes = {
        **files.format_header("sweep"),
        "problem": ", ".join(listed) if is_list else first.name,
        "algorithm": repr(algorithm),
        "evaluations": max(request.evaluations or 0 for _, request in placed),
        **{f"{name}_version": version for name, version in settings.versions().items()},
    }
    if errors:
        attributes["invalid"] = _describe_errors(errors, dims, coords)
        n_invalid = f"{sum(map(len, errors.values())):,} of {len(listed) * count:,} combinations"
        warnings.warn(f"{n_invalid} are left as NaN:\n{attributes['invalid']}", stacklevel=2)
    coords |= {"seed": seed_values}
    layout = sweep_table.Layout([e.problem for e in listed.values()], [*dims, "seed"], coords)
    return sweep_table.build(layout, placed, scoring, attributes)
