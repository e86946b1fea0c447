"""`minimize`: from arguments to a `Result`."""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxmmo.algorithms import Algorithm
from jaxmmo.answers.result import Result
from jaxmmo.base import files
from jaxmmo.base.checks import InputError
from jaxmmo.metrics import scores
from jaxmmo.problems import Problem
from jaxmmo.runner import settings
from jaxmmo.runner.arguments import Seeds, make_job, resolve, seed_array
from jaxmmo.runner.batch import Batch, Ledger
from jaxmmo.runner.execute import execute
from jaxmmo.runner.job import Job
from jaxmmo.runner.progress_bar import progress_bar


def minimize(
    problem: Problem | str,
    algorithm: Algorithm | str | None = None,
    *,
    evaluations: int | None = None,
    seeds: Seeds | None = None,
    seed: int | None = None,
    initial: Any = None,
    history: scores.Metrics | None = None,
    every: int = 10,
    checkpoint: files.PathLike | None = None,
    batch_size: int | None = None,
    progress: bool | Callable[[float], None] = False,
) -> Result:
    """Finds the designs that reach the problem's best trade-offs.

    Args:
        problem, algorithm: Objects, or names. The default algorithm is `Atlas`.
        evaluations: The budget of each run, never exceeded: 100,000, or 10,000 for a black box.
        seeds: A count or a list. The result's arrays get a leading axis for them.
        seed: One run, with no leading axis. The default is `seed=0`.
        initial: Points (n, D) to start from, in place of as many random ones.
        history: "metrics", "populations", or the metrics to keep, as names or functions of a run.
        every: The generations between entries of the history.
        checkpoint: A folder in which to keep the runs as they go, and from which to resume them.
        batch_size: The runs in one `vmap` on each device. By default the runner chooses.
        progress: Show a bar, or call this function with each fraction of a run that is done.

    If Ctrl-C or an exception stops the work, the exception's `result` holds the work so far.
    """
    problem, algorithm = resolve(problem, algorithm)
    if seeds is not None and seed is not None:
        raise InputError("give seed for one run, or seeds for several, but not both")
    batch = Batch(algorithm, problem, seed_array([seed or 0] if seeds is None else seeds))
    job = make_job(
        problem, algorithm, evaluations, initial, history, every, checkpoint, batch_size, len(batch)
    )
    ledger, began = Ledger(len(batch)), time.perf_counter()

    def result() -> Result:
        found = assemble(batch, job, ledger, time.perf_counter() - began)
        return found if seeds is not None else found[0]

    try:
        with progress_bar(
            f"{algorithm.title} on {problem.name}", len(batch), progress is True
        ) as bar:
            job.report = progress if callable(progress) else bar
            execute(batch, job, ledger)
    except BaseException as error:
        error.result = result() if ledger.reached.any() else None  # type: ignore[attr-defined]
        if checkpoint is not None:
            error.add_note(f"jaxmmo kept the work so far in {checkpoint}; run again to resume.")
        elif ledger.reached.any():
            error.add_note("jaxmmo kept the work so far in this exception's .result.")
        raise
    return warned(result())


def assemble(batch: Batch, job: Job, ledger: Ledger, seconds: float) -> Result:
    """The result of those runs that have anything to show."""
    rows = slice(None) if ledger.reached.all() else ledger.reached
    arrays: dict[str, Any] = {name: values[rows] for name, values in ledger.arrays.items()}
    return Result(
        **arrays,
        seeds=batch.seeds_of(np.flatnonzero(ledger.reached)),
        history={name: values[rows] for name, values in ledger.history().items()},
        settings=settings.settings(batch.problem, batch.algorithm, job.evaluations, job.initial),
        versions=settings.versions(),
        compile_seconds=job.compile_seconds,
        run_seconds=seconds - job.compile_seconds,
        problem=batch.problem,
    )


def warned(result: Result) -> Result:
    if failures := result.failures.sum():
        message = (
            f"{failures:,} of {result.evaluations.sum():,} evaluations gave NaN or infinite values"
        )
        warnings.warn(f"{message}; they ranked last", stacklevel=3)
    if not np.all(result.feasible):
        warnings.warn(
            f"no feasible solution was found in {np.sum(~result.feasible)} of {result.seeds.size} "
            f"runs: the answer is the least violating (by {result.violation.max():.3g})",
            stacklevel=3,
        )
    return result
