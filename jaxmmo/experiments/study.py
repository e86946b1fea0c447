"""`study`: problems x algorithms x seeds into a folder, resumably."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxmmo.base import files, outputs
from jaxmmo.base.errors import InputError

if TYPE_CHECKING:
    from jaxmmo.experiments.report import Report
    from jaxmmo.experiments.store import Cell


def study(
    file: files.PathLike | None = None,
    *,
    folder: files.PathLike | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    **description: Any,
) -> "Report":
    """Runs what the folder lacks, writes the report there, and returns it.

    Args:
        file: A TOML description. Without `folder`, results go beside it, under its name.
        folder: Alone, it opens a stored study and runs nothing.
        scheduler: The address of a Dask scheduler to send the cells to.
        **description: The file's keys: `problems`, `algorithms`, `seeds`, `evaluations`,
            `pop_size`, `history`, `metrics`, `baseline`, `holm`, `published` and
            `reference_point`. Problems, algorithms and metrics may be your own objects.
    """
    # Late, so that importing jaxmmo does not load pandas and scipy.
    from jaxmmo.experiments import study_file
    from jaxmmo.experiments.report import Report

    base = Path()
    if file is not None:
        file = files.user_path(file)
        description, base = {**study_file.read(file), **description}, file.parent
        folder = folder or file.with_suffix("")
    elif folder is None:
        raise InputError("study needs a TOML file, or a folder= to keep its results in")
    elif not description:
        return Report.open(folder)
    assert folder is not None
    return run(*study_file.cells_and_options(description, base), folder, scheduler, progress)


def run(
    cells: Sequence["Cell"],
    options: dict[str, Any],
    folder: files.PathLike,
    scheduler: str | None = None,
    progress: bool = False,
) -> "Report":
    from jaxmmo.experiments import workers
    from jaxmmo.experiments.placement import Placement
    from jaxmmo.experiments.report import Report
    from jaxmmo.experiments.store import Store

    store = Store(folder)
    outputs.check_folder(store.folder / "cells", folder)
    outputs.check({name: store.folder / name for name in Report.FILES})
    placement = Placement(store)
    cells = placement.placed(cells)
    named = {label: m for label, m in options["metrics"].items() if isinstance(m, str)}
    store.describe(cells, {**options, "metrics": named})
    try:
        failures = workers.complete(cells, store, scheduler, progress)
    finally:
        placement.note_state()
    problems = {cell.row: cell.problem for cell in cells}
    report = Report(store, [cell.entry() for cell in cells], options, problems, failures)
    report.failures += outputs.write_each(report.writers()).values()
    return report
