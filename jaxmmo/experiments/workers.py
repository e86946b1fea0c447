"""Runs a study's missing cells, in this process or on a Dask cluster."""

import collections
import contextlib
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax

from jaxmmo.base.digests import digest
from jaxmmo.base.errors import InputError
from jaxmmo.base.task import describe_error
from jaxmmo.experiments.store import Cell, Store
from jaxmmo.experiments.user_code import USER_FOLDERS, describe_with_location
from jaxmmo.results.result import Result
from jaxmmo.runner.minimize import minimize
from jaxmmo.runner.progress_bar import progress_bar

Task = tuple[Cell, list[int]]
"""A cell, and those of its seeds that have to be run."""
ProgressCallback = Callable[[float], None]
"""Called with each amount of work that has been done."""
_NUMERIC_SETTINGS = (
    *("enable_x64", "default_matmul_precision", "default_prng_impl", "threefry_partitionable"),
    "numpy_dtype_promotion",
)
"""JAX's settings that change results. A cluster's workers take them from the caller."""


def _numeric_settings() -> dict[str, Any]:
    return {name: jax.config.values[f"jax_{name}"] for name in _NUMERIC_SETTINGS}


def _run(cell: Cell, seeds: list[int], progress: bool | ProgressCallback = False) -> Result | str:
    """Runs these seeds of the cell. Returns the result, or an error message if the run fails."""
    history: dict[str, Any] = {"history": "metrics", "every": cell.history} if cell.history else {}
    try:
        return minimize(
            cell.problem,
            cell.algorithm,
            evaluations=cell.evaluations,
            seeds=seeds,
            progress=progress,
            **history,
        )
    except Exception as error:
        return describe_with_location(error)


def _run_locally(
    tasks: Sequence[Task], store: Store, advance: ProgressCallback
) -> Iterator[tuple[Cell, Result | str]]:
    """Runs the tasks one after another, and yields each outcome.

    A cell that another process has locked goes to the back of the queue.
    """
    waiting, skipped = collections.deque(tasks), 0
    while waiting:
        cell, planned = task = waiting.popleft()
        with store.claim(cell) as acquired:
            if acquired:
                # Another process may have stored some of the seeds in the meantime.
                seeds, skipped = store.missing_seeds(cell), 0
                advance((len(planned) - len(seeds)) * cell.evaluations)
                if seeds:

                    def advance_by_runs(runs: float, cell: Cell = cell) -> None:
                        advance(runs * cell.evaluations)

                    yield cell, _run(cell, seeds, advance_by_runs)
                continue
        waiting.append(task)
        if (skipped := skipped + 1) >= len(waiting):
            time.sleep(0.1)


def _run_on_cluster(
    tasks: Sequence[Task], address: str, folder: Path, advance: ProgressCallback
) -> Iterator[tuple[Cell, Result | str]]:
    """Submits the tasks to a Dask scheduler, and yields each outcome as it arrives.

    Results come back over the network, and Dask runs a lost worker's cells again. A task's key is a
    digest of its runs, so processes that submit the same task to one scheduler share it.
    """
    import cloudpickle

    try:
        import distributed
    except ImportError:
        raise InputError(
            "a scheduler needs Dask: install jaxmmo with its `cluster` extra"
        ) from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address!r}: {error}") from None
    with client:
        sent, unsent = {}, []
        for task in tasks:
            cell, seeds = task
            try:
                pickled = cloudpickle.dumps((*task, _numeric_settings()))
            except Exception as error:
                advance(len(seeds) * cell.evaluations)
                unsent.append((cell, f"it cannot be sent to the cluster ({describe_error(error)})"))
            else:
                key = f"jaxmmo-{digest([str(folder), cell.entry(), seeds])}"
                sent[client.submit(_run_in_worker, pickled, sorted(USER_FOLDERS), key=key)] = task
        yield from unsent
        for future in distributed.as_completed(list(sent), loop=client.loop):
            cell, seeds = sent.pop(future)
            advance(len(seeds) * cell.evaluations)
            try:
                outcome = future.result()
            except Exception as error:
                outcome = describe_error(error)
            yield (
                cell,
                outcome if isinstance(outcome, str) else Result(**outcome, problem=cell.problem),
            )


def _run_in_worker(task: bytes, folders: list[str]) -> dict[str, Any] | str:
    """Runs one pickled task. Returns the result's fields without the problem, or an error
    message."""
    import cloudpickle

    # A user's function may import a module when it is called. That works if this worker has the
    # same files as the caller.
    sys.path += [folder for folder in folders if folder not in sys.path]
    cell, seeds, numeric = cloudpickle.loads(task)
    with contextlib.ExitStack() as stack:
        for name, value in numeric.items():
            stack.enter_context(getattr(jax, name)(value))
        outcome = _run(cell, seeds)
    return (
        outcome
        if isinstance(outcome, str)
        else {k: v for k, v in vars(outcome).items() if k != "problem"}
    )


def run_missing(
    cells: Sequence[Cell], store: Store, scheduler: str | None, progress: bool
) -> list[str]:
    """Runs the seeds that are not stored yet, and stores each cell as it finishes.

    Returns a message for each cell that failed.
    """
    # One algorithm at a time, since problems of one shape share an algorithm's compiled program.
    columns = {column: i for i, column in enumerate(dict.fromkeys(cell.column for cell in cells))}
    ordered = sorted(cells, key=lambda cell: columns[cell.column])
    tasks = [(cell, seeds) for cell in ordered if (seeds := store.missing_seeds(cell))]
    failures, total = [], sum(len(seeds) * cell.evaluations for cell, seeds in tasks)
    with progress_bar(f"{len(tasks)} of {len(cells)} cells", total, progress) as advance:
        work = (
            _run_on_cluster(tasks, scheduler, store.folder.resolve(), advance)
            if scheduler
            else _run_locally(tasks, store, advance)
        )
        for cell, outcome in work:
            if isinstance(outcome, str):
                failures.append(f"{cell.column} on {cell.row}: {outcome}")
                continue
            try:
                store.add(cell, outcome)
            except OSError as error:  # Storing the next cell would fail too.
                failures.append(
                    f"{cell.column} on {cell.row}: cannot write in {store.folder}: "
                    f"{error.strerror}. The study stops here, and resumes when run again."
                )
                break
    return failures
