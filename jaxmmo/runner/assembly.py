"""Makes a `Result` from the records of a batch's runs."""

from typing import Any

import numpy as np

from jaxmmo.problems import design_functions, evaluation
from jaxmmo.results.result import Result
from jaxmmo.runner.batch import Batch, RunRecords
from jaxmmo.runner.identity import settings
from jaxmmo.runner.job import Job


def shared_fields(batch: Batch, job: Job) -> dict[str, Any]:
    """The fields of a `Result` that are the same for every run, and at every generation."""
    described = settings.describe_run(
        batch.problem, batch.algorithm, job.stated_budget, job.initial
    )
    if job.known:
        described["known"] = len(job.known.x)
    return {"settings": described, "versions": settings.versions(), "problem": batch.problem}


def assemble(
    batch: Batch,
    job: Job,
    records: RunRecords,
    seconds: float,
    seeds: np.ndarray | None = None,
    shared: dict[str, Any] | None = None,
) -> Result:
    """The result of the runs that have an outcome, with a leading axis for them.

    Args:
        batch, job, records: The runs, what was asked of them, and what they found.
        seconds: The time that they took, including compiling.
        seeds: The seed of each run in `records`, if those are not the whole batch.
        shared: The `shared_fields`, if the caller has them already.
    """
    rows = slice(None) if records.is_recorded.all() else records.is_recorded
    arrays: dict[str, Any] = {name: values[rows] for name, values in records.arrays.items()}
    history = {name: values[rows] for name, values in records.history().items()}
    seeds = batch.seeds_of(np.flatnonzero(records.is_recorded)) if seeds is None else seeds[rows]
    return Result(
        **arrays,
        **(shared or shared_fields(batch, job)),
        seeds=seeds,
        history=job.history_scorer.complete_history(history) if job.history_scorer else history,
        extras={} if batch.varied else evaluation.extras(batch.fixed[1], arrays["x"]),
        features=None if batch.varied else design_functions.of_answer(batch.problem, arrays["x"]),
        compile_seconds=job.compile_seconds,
        run_seconds=seconds - job.compile_seconds,
    )
