"""`minimize`: checks its arguments, carries out the runs, and returns their `Result`."""

import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxmmo.algorithms import Algorithm
from jaxmmo.base import files
from jaxmmo.base.errors import EvaluationError, InputError
from jaxmmo.metrics import scores
from jaxmmo.problems import Problem
from jaxmmo.results.result import Result
from jaxmmo.runner import callbacks, signals
from jaxmmo.runner.arguments import Seeds, make_job, open_checkpoint, resolve, seed_array
from jaxmmo.runner.assembly import assemble
from jaxmmo.runner.batch import Batch, RunRecords
from jaxmmo.runner.execute import execute
from jaxmmo.runner.job import Job
from jaxmmo.runner.progress_bar import progress_bar
from jaxmmo.runner.result_warnings import with_warnings


def minimize(
    problem: Problem | str,
    algorithm: Algorithm | str | None = None,
    *,
    evaluations: int | None = None,
    seeds: Seeds | None = None,
    seed: int | None = None,
    initial: Any = None,
    known: Any = None,
    seconds: float | None = None,
    patience: int | None = None,
    callback: callbacks.Callback | None = None,
    history: scores.Metrics | None = None,
    every: int = 10,
    checkpoint: files.PathLike | None = None,
    batch_size: int | None = None,
    progress: bool | Callable[[float], None] = False,
) -> Result:
    """Searches for the designs that reach the problem's best trade-offs.

    If Ctrl-C, SIGTERM or an exception stops the call, the exception's `result` attribute has the
    work so far, or None if there is none.

    Args:
        problem: A `Problem`, or the name of a built-in one.
        algorithm: An algorithm, or its name. The default is `Atlas`.
        evaluations: The budget of each run, which is never exceeded. The default is 100,000, or
            10,000 for a black box. With `seconds`, the default is as many as the time allows.
        seeds: Makes several runs: a list of seeds, or a count n for the seeds 0 to n - 1. The
            result's arrays get a leading axis for them.
        seed: Makes one run, with no leading axis. The default is `seed=0`.
        initial: Points that replace some of the random first ones: an array (n, D), designs in the
            form of the space, a DataFrame, a CSV file, or a `Result` or its file.
        known: Points that are evaluated already, and cost nothing: a `Result` or its file, a
            DataFrame, a CSV file, `(x, f)` or `(x, f, g)`.
        seconds: A time limit on the whole call, including compiling. The seeds share it evenly.
        patience: Stops a run after this many evaluations with no gain, either in objective space
            or in decision space.
        callback: Gets each run's result so far, and returns True to stop that run. It is called
            after each generation of a black box, and after `every` generations of a JAX problem.
        history: What to record during the run: "metrics" for the default metrics, "populations"
            for the solutions, or your choice of metrics, as names or as functions of a run.
        every: The generations between entries of the history.
        checkpoint: A folder in which the runs are saved as they go. The same call resumes them, and
            with a larger budget it continues them.
        batch_size: The runs in one `vmap` on each device. By default the runner chooses.
        progress: True shows a progress bar. A function is called instead with each further amount
            of work done, where a whole run is 1.

    Returns:
        A `Result`, with each run's solutions in `x` and their objectives in `f`.

    Examples:
        >>> result = mmo.minimize("MMF1", mmo.NSGA2(pop_size=20), evaluations=400)
        >>> result.x.shape, result.f.shape, int(result.evaluations)
        ((20, 2), (20, 2), 400)
        >>> mmo.minimize("MMF1", mmo.NSGA2(pop_size=20), evaluations=400, seeds=3).x.shape
        (3, 20, 2)
    """
    problem, algorithm = resolve(problem, algorithm)
    if seeds is not None and seed is not None:
        raise InputError("give seed for one run, or seeds for several, but not both")
    batch = Batch(algorithm, problem, seed_array([seed or 0] if seeds is None else seeds))
    job = make_job(
        problem,
        algorithm,
        evaluations,
        initial,
        history,
        every,
        batch_size,
        answers=len(batch),
        known=known,
        seconds=seconds,
        patience=patience,
    )
    records, began = RunRecords(len(batch)), time.perf_counter()
    callbacks.attach(callback, batch, job)

    def result() -> Result:
        runs = assemble(batch, job, records, time.perf_counter() - began)
        return runs if seeds is not None else runs[0]

    open_checkpoint(job, batch, checkpoint)
    try:
        label = f"{algorithm.title} on {problem.name}"
        with signals.handlers_installed(), progress_bar(label, len(batch), progress is True) as bar:
            job.report_progress = progress if callable(progress) else bar
            execute(batch, job, records)
    except BaseException as error:
        error.result = result() if records.is_recorded.any() else None  # type: ignore[attr-defined]
        if job.checkpoint and not job.checkpoint.failed:
            error.add_note(f"jaxmmo kept the work so far in {checkpoint}; run again to resume.")
            if isinstance(error, signals.Terminated):  # It ends a program without a traceback.
                print(error.__notes__[-1], file=sys.stderr)
        elif records.is_recorded.any():
            error.add_note("jaxmmo kept the work so far in this exception's .result.")
        raise
    finally:
        job.close()
    if seconds is not None:
        _report_lack_of_time(seconds, job, records)
    return with_warnings(result())


def _report_lack_of_time(seconds: float, job: Job, records: RunRecords) -> None:
    """Raises if the time limit left no result at all, and warns if it left only a poor one."""
    if not records.is_recorded.any():
        raise EvaluationError(f"no evaluation succeeded within seconds={seconds:g}")
    if missing := np.sum(~records.is_recorded):
        message = f"{missing:,} of {len(records.is_recorded):,} runs had no time, and are left out"
        warnings.warn(f"{message}: raise seconds={seconds:g}", stacklevel=3)
    elif job.compile_seconds > 0.9 * seconds and "seconds" in records.arrays["stops"]:
        warnings.warn(
            f"compiling took {job.compile_seconds:.1f} s, and left little of seconds={seconds:g}; "
            "a second call will not compile",
            stacklevel=3,
        )
