"""Runs a study's missing cells, in this process or on a Dask cluster."""

import collections
import contextlib
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxmmo.base import machine
from jaxmmo.base.digests import digest
from jaxmmo.base.errors import InputError
from jaxmmo.base.task import describe_error
from jaxmmo.experiments.cluster import Call, Cluster
from jaxmmo.experiments.store import Cell, Store
from jaxmmo.experiments.user_code import describe_with_location
from jaxmmo.kernels import platform
from jaxmmo.metrics import scores
from jaxmmo.problems import views
from jaxmmo.problems.families import Families
from jaxmmo.results.result import Result
from jaxmmo.runner import signals
from jaxmmo.runner.arguments import make_job, seed_array
from jaxmmo.runner.assembly import assemble
from jaxmmo.runner.batch import Batch
from jaxmmo.runner.joined import Submission, execute_joined, families_of
from jaxmmo.runner.progress_bar import progress_bar
from jaxmmo.runner.result_warnings import with_warnings

_RUNS_PER_CORE = 64
"""On a CPU, a process claims cells until it has this many runs for each core. Other processes that
use the folder can take the rest."""


class Task(NamedTuple):
    """A cell, and those of its seeds that have to be run."""

    cell: Cell
    seeds: list[int]


Deliver = Callable[[Cell, Result | str], None]
"""Takes a cell with its new runs, or with the message of the error that ended them."""
ProgressCallback = Callable[[float], None]
"""Called with each amount of work that has been done, in evaluations."""


def _batch_key(cell: Cell) -> tuple[Any, ...]:
    """Equal for cells that may well be of the same shape. `execute_joined` decides."""
    return cell.column, cell.problem.n_var, cell.problem.n_obj, cell.evaluations


def _submission(task: Task, advance: ProgressCallback) -> Submission:
    cell, seeds = task
    metrics = *scores.default_metrics(cell.problem), *cell.history_metrics
    history: dict[str, Any] = {"history": metrics, "every": cell.history} if cell.history else {}
    job = make_job(cell.problem, cell.algorithm, cell.evaluations, answers=len(seeds), **history)
    job.report_progress = lambda runs: advance(runs * cell.evaluations)
    traced = views.for_compilation(cell.problem)
    return Submission(
        Batch(cell.algorithm, cell.problem, seed_array(seeds), compiled_problem=traced), job
    )


def _run_together(
    tasks: Sequence[Task], families: Families | None, deliver: Deliver, advance: ProgressCallback
) -> None:
    """Runs the tasks, in one batch where their shapes allow it, and delivers each as it ends."""
    cells: dict[Submission, Cell] = {}
    for task in tasks:
        try:
            cells[_submission(task, advance)] = task.cell
        except Exception as error:
            deliver(task.cell, describe_with_location(error))
    last_delivery = time.perf_counter()

    def on_error(submission: Submission, error: Exception) -> None:
        deliver(cells[submission], describe_with_location(error))

    def on_finished(submission: Submission, rows: np.ndarray) -> None:
        nonlocal last_delivery
        if not submission.records.is_recorded.all():
            return
        seconds, last_delivery = time.perf_counter() - last_delivery, time.perf_counter()
        try:
            batch, job, records = submission.batch, submission.job, submission.records
            result = with_warnings(assemble(batch, job, records, seconds))
        except Exception as error:
            return on_error(submission, error)
        deliver(cells[submission], result)

    with signals.handlers_installed():
        execute_joined(list(cells), families, on_finished, on_error)


def _families(cells: Sequence[Cell]) -> Families:
    """The families of all the study's problems, so that a resumed study has the same programs."""
    problems = []
    for problem in {id(cell.problem): cell.problem for cell in cells}.values():
        with contextlib.suppress(Exception):  # Its cells will report the error.
            problems.append(views.for_compilation(problem))
    return families_of(problems)


def _run_locally(
    tasks: Sequence[Task],
    store: Store,
    families: Families,
    deliver: Deliver,
    advance: ProgressCallback,
) -> None:
    """Runs the tasks, several of one shape at a time.

    A cell that another process has locked goes to the back of the queue.
    """
    most_runs = _RUNS_PER_CORE * machine.cores() if platform.target() == "cpu" else np.inf
    waiting = collections.deque(tasks)
    while waiting:
        claimed, runs = list[Task](), 0
        with contextlib.ExitStack() as claims:
            for _ in range(len(waiting)):
                cell, planned = waiting[0]
                is_alike = not claimed or _batch_key(cell) == _batch_key(claimed[0].cell)
                # A black box gains nothing from a batch, and may take long.
                if claimed and (runs >= most_runs or not is_alike or cell.problem.is_black_box):
                    break
                if not claims.enter_context(store.claim(cell)):
                    waiting.rotate(-1)
                    continue
                waiting.popleft()
                # Another process may have stored some of the seeds in the meantime.
                seeds = store.missing_seeds(cell)
                advance((len(planned) - len(seeds)) * cell.evaluations)
                if seeds:
                    claimed.append(Task(cell, seeds))
                    runs += len(seeds)
            _run_together(claimed, families, deliver, advance)
        if waiting and not claimed:
            time.sleep(0.1)


def _run_in_worker(task: Task) -> dict[str, Any] | str:
    """Returns the fields of the task's result without the problem, or an error message."""
    outcomes: list[Result | str] = []
    _run_together([task], None, lambda _, outcome: outcomes.append(outcome), lambda _: None)
    if isinstance(outcome := outcomes[0], str):
        return outcome
    return {name: value for name, value in vars(outcome).items() if name != "problem"}


def _run_on_cluster(
    tasks: Sequence[Task], address: str, store: Store, deliver: Deliver, advance: ProgressCallback
) -> None:
    """Sends each task to a worker. Processes that send the same task to one scheduler share it."""
    folder = str(store.folder.resolve())
    calls = [
        Call(_run_in_worker, (task,), digest([folder, task.cell.entry(), task.seeds]))
        for task in tasks
    ]
    with contextlib.closing(Cluster(address)) as cluster:
        for i, outcome in cluster.outcomes(calls):
            cell, seeds = tasks[i]
            advance(len(seeds) * cell.evaluations)
            if isinstance(outcome, dict):
                deliver(cell, Result(**outcome, problem=cell.problem))
            else:
                is_message = isinstance(outcome, str | InputError)
                deliver(cell, str(outcome) if is_message else describe_error(outcome))


class _CannotStore(Exception):
    """Ends a study after a cell could not be written, since storing the next would fail too."""


def run_missing(
    cells: Sequence[Cell], store: Store, scheduler: str | None, progress: bool
) -> list[str]:
    """Runs the seeds that are not stored yet, and stores each cell as it finishes.

    Returns a message for each cell that failed.
    """
    # Cells of one algorithm and shape come together, since they share a compiled program.
    groups: dict[str, dict[Any, list[Task]]] = {}
    for cell in cells:
        if seeds := store.missing_seeds(cell):
            groups.setdefault(cell.column, {}).setdefault(_batch_key(cell), []).append(
                Task(cell, seeds)
            )
    tasks = [task for by_shape in groups.values() for group in by_shape.values() for task in group]
    failures = []

    def deliver(cell: Cell, outcome: Result | str) -> None:
        if isinstance(outcome, str):
            return failures.append(f"{cell.column} on {cell.row}: {outcome}")
        try:
            store.add(cell, outcome)
        except OSError as error:
            raise _CannotStore(
                f"{cell.column} on {cell.row}: cannot write in {store.folder}: "
                f"{error.strerror}. The study stops here, and resumes when run again."
            ) from None

    total = sum(len(seeds) * cell.evaluations for cell, seeds in tasks)
    with progress_bar(f"{len(tasks)} of {len(cells)} cells", total, progress) as advance:
        try:
            if scheduler:
                _run_on_cluster(tasks, scheduler, store, deliver, advance)
            elif tasks:
                _run_locally(tasks, store, _families(cells), deliver, advance)
        except _CannotStore as error:
            failures.append(str(error))
    return failures
