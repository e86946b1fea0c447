"""Checks the arguments of `minimize`, `AskTell`, sweeps and studies, and makes a `Job` of them."""

import time
from collections.abc import Iterable, Sized
from typing import Any

import numpy as np

from jaxmmo import algorithms, problems
from jaxmmo.algorithms import Algorithm
from jaxmmo.algorithms.core import budget, steps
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
from jaxmmo.runner.known import given_points, known_points

Seeds = int | Iterable[int]
DEFAULT_ALGORITHM = "Atlas"
_MAX_BLACK_BOX_BUDGET = 10_000_000
"""The budget of a black box that has only a time limit. Its log must fit in memory."""
_MAX_JAX_BUDGET = 2**31 - 1
"""The same for a JAX problem. The state counts evaluations in an int32."""


def resolve(problem: Problem | str, algorithm: Algorithm | str | None) -> tuple[Problem, Algorithm]:
    """The problem and the algorithm as objects. Names are looked up."""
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
    """The checked seeds, from a count or from an iterable of different whole numbers."""
    if isinstance(seeds, str) or not np.iterable(seeds):
        return np.arange(checks.whole_number("seeds", seeds, 1, resources.MAX_RUNS))
    listed: Any = seeds if isinstance(seeds, Sized) else list(seeds)
    if len(listed) > resources.MAX_RUNS:
        raise InputError(f"seeds must be at most {resources.MAX_RUNS:,}; got {len(listed):,}")
    # A range or an array of integers is checked at once, and anything else one seed at a time.
    chosen = np.asarray(listed if isinstance(listed, range | np.ndarray) else [None])
    if chosen.dtype.kind != "i" or chosen.ndim != 1 or (chosen < 0).any():
        chosen = np.array([checks.whole_number("each seed", seed, 0, 2**63 - 1) for seed in listed])
    if not len(chosen) or len(np.unique(chosen)) < len(chosen):
        raise InputError(f"seeds must be a count, or a list of different seeds; got {chosen}")
    return chosen.astype(np.int64)


def checked_budget(
    problem: Problem,
    algorithm: Algorithm,
    evaluations: int | None,
    answers: int = 1,
    known: int = 0,
) -> int:
    """The budget of one run, after checking that the run can fit in it and in memory.

    Args:
        problem, algorithm: What is to be run.
        evaluations: The user's budget, or None for the default.
        answers: The number of runs whose answers the host has to keep.
        known: The number of known points that can stand in for points of the first population.
    """
    steps.check_supported(algorithm, problem)
    resources.check_sizes(problem, algorithm, answers)
    if evaluations is None:
        evaluations = 10_000 if problem.is_black_box else 100_000
    evaluations = checks.whole_number("evaluations", evaluations, 0 if known else 1)
    initial_size = algorithm.fitted(problem, evaluations, 0).initial_size(problem.n_obj)
    return budget.checked(evaluations, initial_size, known)


def make_job(
    problem: Problem,
    algorithm: Algorithm,
    evaluations: int | None,
    initial: Any = None,
    history: scores.Metrics | None = None,
    every: int = 10,
    batch_size: int | None = None,
    *,
    answers: int = 1,
    known: Any = None,
    seconds: float | None = None,
    patience: int | None = None,
) -> Job:
    """Checks the arguments, which are those of `minimize`. `answers` is as in `checked_budget`."""
    deadline = (
        None if seconds is None else time.monotonic() + checks.number("seconds", seconds, 1e-9)
    )
    known = None if known is None else known_points.read(known, problem)
    # Only a black box's first population is made from known points.
    n_free = len(known.x) if known and problem.is_black_box else 0
    has_only_time_limit = evaluations is None and deadline is not None
    if has_only_time_limit:
        evaluations = _MAX_BLACK_BOX_BUDGET if problem.is_black_box else _MAX_JAX_BUDGET
    job = Job(
        checked_budget(problem, algorithm, evaluations, answers, n_free),
        known=known,
        has_only_time_limit=has_only_time_limit,
    )
    job.every, job.deadline = checks.whole_number("every", every), deadline or job.deadline
    job.patience = None if patience is None else checks.whole_number("patience", patience)
    job.batch_size = None if batch_size is None else checks.whole_number("batch_size", batch_size)
    if initial is not None:
        most = algorithm.initial_size(problem.n_obj)
        job.initial = given_points.starting_points(initial, problem, most)
        # The starting points may have made the fitted algorithm's first population larger.
        initial_size = job.fitted_algorithm(algorithm, problem).initial_size(problem.n_obj)
        budget.checked(job.evaluations, initial_size, n_free)
    if history == "populations":
        job.keeps_populations = True
    elif history:
        metrics = scores.default_metrics(problem) if history in ("metrics", True) else history
        job.history_scorer = scores.Scorer(problem, metrics)
    return job


def open_checkpoint(job: Job, batch: Batch, folder: files.PathLike | None) -> None:
    """Gives the job its checkpoint, if there is a folder. The caller must close the job."""
    if folder is None:
        return
    problem, algorithm = batch.problem, batch.algorithm
    described = settings.describe_run(problem, algorithm, job.stated_budget, job.initial)
    if job.known and not problem.is_black_box:  # A black box's log takes in new ones at any time.
        described["known"] = settings.values_digest(job.known.on_device(problem))
    metrics = job.history_scorer.metrics if job.history_scorer else {}
    kept = list(metrics) if job.history_scorer else "populations"
    described["history"] = {"of": kept, "every": job.every} if job.keeps_history else None
    identity = CheckpointIdentity(described, Fingerprint(problem, algorithm, metrics))
    job.checkpoint = Checkpoint(folder, identity, batch.seeds)
