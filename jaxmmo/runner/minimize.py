"""`minimize`: from arguments to a `Result`."""

import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import numpy as np

from jaxmmo import algorithms, problems
from jaxmmo.algorithms import Algorithm
from jaxmmo.answers.result import Result
from jaxmmo.base import checks, files
from jaxmmo.base.checks import InputError
from jaxmmo.metrics import scores
from jaxmmo.problems import Problem
from jaxmmo.runner import resources, settings
from jaxmmo.runner.checkpoint import Checkpoint, Progress
from jaxmmo.runner.host_loop import HostLoop
from jaxmmo.runner.job import Job
from jaxmmo.runner.loop import Loop
from jaxmmo.runner.programs import Run
from jaxmmo.runner.progress_bar import progress_bar

Seeds = int | Iterable[int]
DEFAULT_ALGORITHM = "Atlas"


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
    chosen = seed_list([seed or 0] if seeds is None else seeds)
    job = make_job(problem, algorithm, evaluations, initial, history, every, checkpoint)
    job.batch_size = None if batch_size is None else checks.whole("batch_size", batch_size)
    runs, done = [Run(algorithm, problem, s) for s in chosen], [Progress() for _ in chosen]
    began = time.perf_counter()

    def result() -> Result:
        found = assemble(runs, done, job, time.perf_counter() - began)
        return found if seeds is not None else found[0]

    label = f"{algorithm.name or type(algorithm).__name__} on {problem.name}"
    try:
        with progress_bar(label, len(runs), progress is True) as report:
            job.report = progress if callable(progress) else report
            execute(runs, done, job)
    except BaseException as error:
        error.result = result() if any(one.outcome for one in done) else None  # type: ignore[attr-defined]
        if checkpoint is not None or error.result is not None:  # type: ignore[attr-defined]
            where = (
                "this exception's .result"
                if checkpoint is None
                else f"{checkpoint}; run again to resume"
            )
            error.add_note(f"jaxmmo kept the work so far in {where}.")
        raise
    return warned(result())


def resolve(problem: Any, algorithm: Any) -> tuple[Problem, Algorithm]:
    algorithm = DEFAULT_ALGORITHM if algorithm is None else algorithm
    problem = problems.get(problem) if isinstance(problem, str) else problem
    algorithm = algorithms.get(algorithm) if isinstance(algorithm, str) else algorithm
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem must be a name or a Problem; got {problem!r}. Wrap a function with "
            "Problem(fn, lower, upper) or Problem.black_box, "
            "and a pymoo problem with Problem.from_pymoo."
        )
    if not isinstance(algorithm, Algorithm):
        raise InputError(
            f"algorithm must be a name or an object such as MOEAD(); got {algorithm!r}"
        )
    return problem, algorithm


def seed_list(seeds: Any) -> list[int]:
    if isinstance(seeds, str) or not np.iterable(seeds):
        return list(range(checks.whole("seeds", seeds, 1, 10**7)))
    chosen = [checks.whole("each seed", seed, 0, 2**63 - 1) for seed in seeds]
    if not chosen or len(set(chosen)) < len(chosen):
        raise InputError(f"seeds must be a count, or a list of different seeds; got {chosen}")
    return chosen


def budget(problem: Problem, algorithm: Algorithm, evaluations: Any) -> int:
    population = 4 * algorithm.pop_size * (problem.n_var + problem.n_obj)
    least = 2 * population + algorithm.least_memory(problem.n_obj)  # One comes in, one goes out.
    resources.require(least, algorithm.pop_size)
    usual = 10_000 if problem.is_black_box else 100_000
    return algorithm.checked_budget(usual if evaluations is None else evaluations, problem.n_obj)


def make_job(
    problem: Problem,
    algorithm: Algorithm,
    evaluations: Any,
    initial: Any = None,
    history: Any = None,
    every: int = 10,
    checkpoint: files.PathLike | None = None,
) -> Job:
    job = Job(budget(problem, algorithm, evaluations), every=checks.whole("every", every))
    if initial is not None:
        job.initial = _starting_points(initial, problem, algorithm.initial_size(problem.n_obj))
    if history == "populations":
        job.populations = True
    elif history:
        job.scorer = scores.Scorer(
            problem, scores.usual(problem) if history in ("metrics", True) else history
        )
    if checkpoint is not None:
        identity = settings.identity(problem, algorithm, job.evaluations, job.initial)
        kept = list(job.scorer.metrics) if job.scorer else "populations"
        identity["history"] = {"of": kept, "every": job.every} if job.keeps_history else None
        job.checkpoint = Checkpoint(checkpoint, identity)
    return job


def _starting_points(initial: Any, problem: Problem, most: int) -> np.ndarray:
    try:
        x = np.atleast_2d(np.asarray(initial, float))
    except (TypeError, ValueError) as error:
        raise InputError(f"initial must be an array of points: {error}") from None
    if x.shape[1:] != (problem.n_var,) or len(x) > most:
        raise InputError(
            f"initial must have shape (n, {problem.n_var}) with n at most {most}; got {x.shape}"
        )
    rounding = 1e-6 * np.maximum(abs(problem.lower), abs(problem.upper))
    inside = (x >= problem.lower - rounding) & (x <= problem.upper + rounding)
    if not inside.all():
        row, column = np.argwhere(~inside)[0]
        raise InputError(
            f"initial[{row}] has {problem.variables[column]} = {x[row, column]:g}, outside the box"
        )
    return x.astype(jax.dtypes.canonicalize_dtype(float))


def execute(runs: Sequence[Run], done: list[Progress], job: Job) -> None:
    """Carries out runs of one shape. `done` holds their progress, even after an exception."""
    if not runs[0].problem.is_black_box:
        Loop(runs, done, job).run()
        return
    for i, run in enumerate(runs):  # One after another: the user's function may not be thread-safe.
        loop = HostLoop(run, job)
        try:
            loop.evaluate_to_the_end()
        finally:
            done[i] = loop.look()


def assemble(runs: Sequence[Run], done: Sequence[Progress], job: Job, seconds: float) -> Result:
    """The result of those runs, of one configuration, that have anything to show."""
    seeds, shown = zip(
        *((r.seed, one) for r, one in zip(runs, done, strict=True) if one.outcome), strict=True
    )
    x, f, violation, mask = map(np.stack, zip(*(one.outcome[0] for one in shown), strict=True))
    entries = min(len(one.history.get("generation", ())) for one in shown)
    algorithm, problem, _ = runs[0]
    return Result(
        x=x,
        f=f,
        mask=mask,
        violation=violation,
        seeds=np.array(seeds),
        evaluations=np.array([one.state.evaluations for one in shown]),
        failures=np.array([one.state.failures for one in shown]),
        history={
            k: np.array([one.history[k][:entries] for one in shown]) for k in shown[0].history
        },
        settings=settings.settings(problem, algorithm, job.evaluations, job.initial),
        versions=settings.versions(),
        compile_seconds=job.compile_seconds,
        run_seconds=seconds - job.compile_seconds,
        problem=problem,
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
