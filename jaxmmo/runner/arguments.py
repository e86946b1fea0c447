"""From the arguments of `minimize` and its kin to a job. Every mistake is caught here."""

import time
from collections.abc import Iterable, Sized
from typing import Any

import jax
import numpy as np

from jaxmmo import algorithms, problems
from jaxmmo.algorithms import Algorithm
from jaxmmo.algorithms.core import budget
from jaxmmo.base import checks, files
from jaxmmo.base.errors import InputError
from jaxmmo.metrics import scores
from jaxmmo.problems import Problem
from jaxmmo.runner import resources
from jaxmmo.runner.batch import Batch
from jaxmmo.runner.checkpoints.checkpoint import Checkpoint
from jaxmmo.runner.checkpoints.identity import CheckpointIdentity
from jaxmmo.runner.identity import settings
from jaxmmo.runner.identity.fingerprint import Fingerprint
from jaxmmo.runner.job import Job
from jaxmmo.runner.known import known_points, known_tables

Seeds = int | Iterable[int]
DEFAULT_ALGORITHM = "Atlas"
MOST_LOGGED = 10_000_000
"""The budget of a black box that only the clock limits. Its log must fit in memory."""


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


def seed_array(seeds: Any) -> np.ndarray:
    if isinstance(seeds, str) or not np.iterable(seeds):
        return np.arange(checks.whole("seeds", seeds, 1, resources.MOST_RUNS))
    listed: Any = seeds if isinstance(seeds, Sized) else list(seeds)
    if len(listed) > resources.MOST_RUNS:
        raise InputError(f"seeds must be at most {resources.MOST_RUNS:,}; got {len(listed):,}")
    chosen = np.asarray(listed if isinstance(listed, range | np.ndarray) else [None])
    if chosen.dtype.kind != "i" or chosen.ndim != 1 or (chosen < 0).any():
        chosen = np.array([checks.whole("each seed", seed, 0, 2**63 - 1) for seed in listed])
    if not len(chosen) or len(np.unique(chosen)) < len(chosen):
        raise InputError(f"seeds must be a count, or a list of different seeds; got {chosen}")
    return chosen.astype(np.int64)


def checked_budget(
    problem: Problem, algorithm: Algorithm, evaluations: Any, answers: int = 1, known: int = 0
) -> int:
    resources.check_sizes(problem, algorithm, answers)
    usual = 10_000 if problem.is_black_box else 100_000
    found = checks.whole(
        "evaluations", usual if evaluations is None else evaluations, 0 if known else 1
    )
    initial_size = algorithm.fitted(problem, found, 0).initial_size(problem.n_obj)
    return budget.checked(found, initial_size, known)


def make_job(
    problem: Problem,
    algorithm: Algorithm,
    evaluations: Any,
    initial: Any = None,
    history: Any = None,
    every: int = 10,
    batch_size: int | None = None,
    *,
    answers: int = 1,
    known: Any = None,
    seconds: float | None = None,
    patience: int | None = None,
) -> Job:
    deadline = (
        None if seconds is None else time.monotonic() + checks.number("seconds", seconds, 1e-9)
    )
    known = None if known is None else known_points.read(known, problem)
    free = len(known.x) if known and problem.is_black_box else 0
    if by_clock := evaluations is None and deadline is not None:
        evaluations = MOST_LOGGED if problem.is_black_box else 2**31 - 1
    job = Job(
        checked_budget(problem, algorithm, evaluations, answers, free),
        known=known,
        by_clock=by_clock,
    )
    job.every, job.deadline = checks.whole("every", every), deadline or job.deadline
    job.patience = None if patience is None else checks.whole("patience", patience)
    job.batch_size = None if batch_size is None else checks.whole("batch_size", batch_size)
    if initial is not None:
        job.initial = _starting_points(initial, problem, algorithm.initial_size(problem.n_obj))
        budget.checked(
            job.evaluations, job.fit(algorithm, problem).initial_size(problem.n_obj), free
        )
    if history == "populations":
        job.populations = True
    elif history:
        job.scorer = scores.Scorer(
            problem, scores.default_metrics(problem) if history in ("metrics", True) else history
        )
    return job


def open_checkpoint(job: Job, batch: Batch, folder: files.PathLike | None) -> None:
    """Gives the job its checkpoint, if there is a folder. The caller must close the job."""
    if folder is None:
        return
    problem, algorithm = batch.problem, batch.algorithm
    evaluations = None if job.by_clock else job.evaluations
    described = settings.settings(problem, algorithm, evaluations, job.initial)
    if job.known and not problem.is_black_box:  # A black box's log takes in new ones at any time.
        described["known"] = settings.values_digest(job.known.on_device(problem))
    metrics = job.scorer.metrics if job.scorer else {}
    kept = list(metrics) if job.scorer else "populations"
    described["history"] = {"of": kept, "every": job.every} if job.keeps_history else None
    identity = CheckpointIdentity(described, Fingerprint(problem, algorithm, metrics))
    job.checkpoint = Checkpoint(folder, identity, batch.seeds)


def _starting_points(initial: Any, problem: Problem, most: int) -> np.ndarray:
    if problem.space and hasattr(initial, "columns"):
        initial = known_tables.points(initial, problem)
    try:
        x = np.atleast_2d(np.asarray(problem.encoding.points(initial), float))
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"initial must be an array of points: {error}") from None
    if x.shape[1:] != (problem.n_var,) or len(x) > most:
        raise InputError(
            f"initial must have shape (n, {problem.n_var}) with n at most {most}; got {x.shape}"
        )
    inside = known_points.inside(x, problem, whole=bool(problem.space))
    if not inside.all():
        row, column = np.argwhere(~inside)[0]
        name, value = problem.variables[column], x[row, column]
        raise InputError(f"initial[{row}] has {name} = {value:.12g}, outside the box")
    return x if problem.space else x.astype(jax.dtypes.canonicalize_dtype(float))
