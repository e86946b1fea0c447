"""`minimize`: from arguments to a `Result`."""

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
from jaxmmo.runner.assembly import assemble, with_warnings
from jaxmmo.runner.batch import Batch, RunRecords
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
    """Finds the designs that reach the problem's best trade-offs.

    Args:
        problem, algorithm: Objects, or names. The default algorithm is `Atlas`.
        evaluations: The budget of each run, never exceeded: 100,000, or 10,000 for a black box;
            or with `seconds`, as many as the time allows.
        seeds: A count or a list. The result's arrays get a leading axis for them.
        seed: One run, with no leading axis. The default is `seed=0`.
        initial: Points (n, D), or designs as dicts, to start from in place of as many random ones.
        known: Points that are evaluated already, and cost nothing: a `Result` or its file, a
            DataFrame, a CSV file, `(x, f)` or `(x, f, g)`.
        seconds: A limit on this whole call, compiling included. Seeds share it evenly.
        patience: Stop a run after this many evaluations with no gain in either space.
        callback: Gets each run's result so far, and returns True to stop that run. It is called
            after each generation of a black box, and after `every` of a JAX problem.
        history: "metrics", "populations", or the metrics to keep, as names or functions of a run.
        every: The generations between entries of the history.
        checkpoint: A folder in which to keep the runs as they go. The same call resumes them, and
            with a larger budget carries them on.
        batch_size: The runs in one `vmap` on each device. By default the runner chooses.
        progress: Show a bar, or call this function with each fraction of a run that is done.

    If Ctrl-C, SIGTERM or an exception stops the work, the exception's `result` holds it so far.
    """
    problem, algorithm = resolve(problem, algorithm)
    if seeds is not None and seed is not None:
        raise InputError("give seed for one run, or seeds for several, but not both")
    batch = Batch(algorithm, problem, seed_array([seed or 0] if seeds is None else seeds))
    job = make_job(
        *(problem, algorithm, evaluations, initial, history, every, batch_size),
        answers=len(batch),
        known=known,
        seconds=seconds,
        patience=patience,
    )
    records, began = RunRecords(len(batch)), time.perf_counter()
    callbacks.attach(callback, batch, job)

    def result() -> Result:
        found = assemble(batch, job, records, time.perf_counter() - began)
        return found if seeds is not None else found[0]

    open_checkpoint(job, batch, checkpoint)
    try:
        label = f"{algorithm.title} on {problem.name}"
        with signals.handled(), progress_bar(label, len(batch), progress is True) as bar:
            job.report = progress if callable(progress) else bar
            execute(batch, job, records)
    except BaseException as error:
        error.result = result() if records.reached.any() else None  # type: ignore[attr-defined]
        if job.checkpoint and not job.checkpoint.failed:
            error.add_note(f"jaxmmo kept the work so far in {checkpoint}; run again to resume.")
            if isinstance(error, signals.Terminated):  # It ends a program without a traceback.
                print(error.__notes__[-1], file=sys.stderr)
        elif records.reached.any():
            error.add_note("jaxmmo kept the work so far in this exception's .result.")
        raise
    finally:
        job.close()
    if seconds is not None:
        _check_time(seconds, job, records)
    return with_warnings(result())


def _check_time(seconds: float, job: Job, records: RunRecords) -> None:
    if not records.reached.any():
        raise EvaluationError(f"no evaluation succeeded within seconds={seconds:g}")
    if missing := np.sum(~records.reached):
        message = f"{missing:,} of {len(records.reached):,} runs had no time, and are left out"
        warnings.warn(f"{message}: raise seconds={seconds:g}", stacklevel=3)
    elif job.compile_seconds > 0.9 * seconds and "seconds" in records.arrays["stops"]:
        warnings.warn(
            f"compiling took {job.compile_seconds:.1f} s, and left little of seconds={seconds:g}; "
            "a second call will not compile",
            stacklevel=3,
        )
