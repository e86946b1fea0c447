"""From a records to a `Result`, and the warnings that a result may deserve."""

import warnings
from typing import Any

import numpy as np

from jaxmmo.problems import evaluation
from jaxmmo.results.result import Result
from jaxmmo.runner.batch import Batch, RunRecords
from jaxmmo.runner.identity import settings
from jaxmmo.runner.job import Job
from jaxmmo.runner.resolution import too_coarse

NARROW = 1e-4
"""An answer this small a share of the box has about a thousand steps of float32 across it."""


def shared_fields(batch: Batch, job: Job) -> dict[str, Any]:
    budget = None if job.by_clock else job.evaluations
    own = settings.settings(batch.problem, batch.algorithm, budget, job.initial)
    if job.known:
        own["known"] = len(job.known.x)
    return {"settings": own, "versions": settings.versions(), "problem": batch.problem}


def assemble(
    batch: Batch,
    job: Job,
    records: RunRecords,
    seconds: float,
    seeds: np.ndarray | None = None,
    shared: dict[str, Any] | None = None,
) -> Result:
    """The result of those runs that have anything to show: the batch's, or those of `seeds`."""
    rows = slice(None) if records.reached.all() else records.reached
    arrays: dict[str, Any] = {name: values[rows] for name, values in records.arrays.items()}
    history = {name: values[rows] for name, values in records.history().items()}
    return Result(
        **arrays,
        **(shared or shared_fields(batch, job)),
        seeds=batch.seeds_of(np.flatnonzero(records.reached)) if seeds is None else seeds[rows],
        history=job.scorer.finished(history) if job.scorer else history,
        extras={} if batch.varied else evaluation.extras(batch.fixed[1], arrays["x"]),
        compile_seconds=job.compile_seconds,
        run_seconds=seconds - job.compile_seconds,
    )


def _too_wide(result: Result) -> str | None:
    """A variable whose range dwarfs the part of it that the front depends on."""
    run, problem = next(iter(result)), result.problem
    if problem.reference or problem.n_obj < 2 or not run.feasible or not run.mask.any():
        return None
    x, f, (lower, upper, whole, _) = run.x[run.mask], run.f[run.mask], problem.encoding.axes
    cost = f * np.where(problem.maximize, -1, 1)
    best = ~(cost > cost[cost.argsort(0).argsort(0).sum(1).argmin()]).all(1)
    x, f, span = x[best], f[best], upper - lower
    axes = problem.encoding.encode(np.asarray(x, float))
    narrow = ~np.array(whole) & (np.ptp(axes, axis=0) < NARROW * span)
    if len(np.unique(x, axis=0)) < 5 or np.count_nonzero(np.ptp(f, axis=0)) < 2:
        # One point may be the whole front, unless the box is vast.
        narrow &= (np.abs(axes).max(0) < NARROW * span) & (span > 1 / NARROW)
    if (narrow != (upper > lower)).any():  # Those that have merely converged are not at fault.
        with np.errstate(all="ignore"):
            a, b = (np.nan_to_num((v - v.mean(0)) / v.std(0)) for v in (axes, f.astype(float)))
        narrow &= (np.abs(a.T @ b).max(1) > 0.95 * len(x)) & (len(x) > 4)
    if not narrow.any():
        return None
    i = int(narrow.argmax())
    i = problem.space.column_of(i) if problem.space else i
    advice = ", or search it with Real(log=True)" if problem.lower[i] > 0 else ""
    return (
        f"the range of {problem.variables[i]!r}, {problem.lower[i]:g} to {problem.upper[i]:g}, is "
        f"far wider than the answer, which lies from {x[:, i].min():.6g} to {x[:, i].max():.6g}: "
        f"the search is too coarse there. Narrow the bounds{advice}."
    )


def with_warnings(result: Result) -> Result:
    if failures := result.failures.sum():
        raised = any(log and log.errors for log in result.logs.flat)
        cause = "failed (see result.log())" if raised else "gave NaN or infinite values"
        message = f"{failures:,} of {result.evaluations.sum():,} evaluations {cause}"
        warnings.warn(f"{message}; they ranked last", stacklevel=3)
    if not np.all(result.feasible):
        warnings.warn(
            f"no feasible solution was found in {np.sum(~result.feasible)} of {result.seeds.size} "
            f"runs: the answer is the least violating (by {result.violation.max():.3g})",
            stacklevel=3,
        )
    if doubt := too_coarse(result) or _too_wide(result):
        warnings.warn(doubt, stacklevel=3)
    return result
