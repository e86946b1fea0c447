"""Runs a study's missing cells, here or on a Dask cluster."""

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
from jaxmmo.base.task import described
from jaxmmo.experiments.store import Cell, Store
from jaxmmo.experiments.user_code import FOLDERS, where_it_failed
from jaxmmo.results.result import Result
from jaxmmo.runner.minimize import minimize
from jaxmmo.runner.progress_bar import progress_bar

Task = tuple[Cell, list[int]]
Report = Callable[[float], None]
_NUMERIC_SETTINGS = (
    *("enable_x64", "default_matmul_precision", "default_prng_impl", "threefry_partitionable"),
    "numpy_dtype_promotion",
)
"""JAX's settings that change results. A cluster's workers take them from the caller."""


def _numeric_settings() -> dict[str, Any]:
    return {name: jax.config.values[f"jax_{name}"] for name in _NUMERIC_SETTINGS}


def _run(cell: Cell, seeds: list[int], progress: Any = False) -> Result | str:
    """The result, or why there is none."""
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
        return where_it_failed(error)


def _here(
    tasks: Sequence[Task], store: Store, report: Report
) -> Iterator[tuple[Cell, Result | str]]:
    """A cell that another process has claimed goes to the back of the queue."""
    waiting, passed = collections.deque(tasks), 0
    while waiting:
        cell, planned = task = waiting.popleft()
        with store.claim(cell) as ours:
            if ours:
                seeds, passed = store.missing(cell), 0
                report((len(planned) - len(seeds)) * cell.evaluations)
                if seeds:
                    scaled = lambda runs, cell=cell: report(runs * cell.evaluations)  # noqa: E731
                    yield cell, _run(cell, seeds, scaled)
                continue
        waiting.append(task)
        if (passed := passed + 1) >= len(waiting):
            time.sleep(0.1)


def _on_cluster(
    tasks: Sequence[Task], address: str, folder: Path, report: Report
) -> Iterator[tuple[Cell, Result | str]]:
    """Results come back over the network, and Dask runs a lost worker's cells again.

    A task is named for its runs, so processes that use one scheduler share it.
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
            try:
                pickled = cloudpickle.dumps((*task, _numeric_settings()))
            except Exception as error:
                report(len(task[1]) * task[0].evaluations)
                unsent.append((task[0], f"it cannot be sent to the cluster ({described(error)})"))
            else:
                key = f"jaxmmo-{digest([str(folder), task[0].entry(), task[1]])}"
                sent[client.submit(_remote, pickled, sorted(FOLDERS), key=key)] = task
        yield from unsent
        for future in distributed.as_completed(list(sent), loop=client.loop):
            cell, seeds = sent.pop(future)
            report(len(seeds) * cell.evaluations)
            try:
                outcome = future.result()
            except Exception as error:
                outcome = described(error)
            yield (
                cell,
                outcome if isinstance(outcome, str) else Result(**outcome, problem=cell.problem),
            )


def _remote(task: bytes, folders: list[str]) -> dict[str, Any] | str:
    import cloudpickle

    # For an import inside a function, which works where the worker sees the same files.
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


def complete(
    cells: Sequence[Cell], store: Store, scheduler: str | None, progress: bool
) -> list[str]:
    """Stores each missing cell as it finishes. Returns a line for each that failed."""
    # Column by column, since problems of one shape share an algorithm's compiled program.
    columns = {column: i for i, column in enumerate(dict.fromkeys(cell.column for cell in cells))}
    ordered = sorted(cells, key=lambda cell: columns[cell.column])
    tasks = [(cell, seeds) for cell in ordered if (seeds := store.missing(cell))]
    failures, total = [], sum(len(seeds) * cell.evaluations for cell, seeds in tasks)
    with progress_bar(f"{len(tasks)} of {len(cells)} cells", total, progress) as report:
        work = (
            _on_cluster(tasks, scheduler, store.folder.resolve(), report)
            if scheduler
            else _here(tasks, store, report)
        )
        for cell, outcome in work:
            if isinstance(outcome, str):
                failures.append(f"{cell.column} on {cell.row}: {outcome}")
                continue
            try:
                store.add(cell, outcome)
            except OSError as error:  # The next cell would fare no better.
                failures.append(
                    f"{cell.column} on {cell.row}: cannot write in {store.folder}: "
                    f"{error.strerror}. The study stops here, and resumes when run again."
                )
                break
    return failures
