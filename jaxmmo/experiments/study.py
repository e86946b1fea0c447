"""`study`: runs several algorithms on several problems, and stores the runs in a folder."""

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
    """Runs every algorithm on every problem with every seed, and compares their scores.

    The runs of one algorithm on one problem are a cell. Each cell is stored when it finishes, and
    only runs that the folder lacks are made, so calling `study` again resumes or extends the study.
    A cell is run again if its settings or its code have changed. A cell that fails is listed in the
    report, and the others go on. The folder also gets report.md, report.tex, summary.csv and
    runs.csv.

    Args:
        file: A TOML file with the keys that are listed under `description`.
        folder: Where the study is stored. The default is the path of `file` without its suffix.
            If only `folder` is given, the stored study is opened and nothing is run.
        scheduler: The address of a Dask scheduler to send the cells to. By default they run in
            this process.
        progress: Whether to show progress on standard error.
        **description: The keys of the study, which override those in `file`. Problems, algorithms
            and metrics may be your own objects.

            - `problems`, `algorithms`: Lists of names, `file.py:name`, objects, or mappings with
              a `name`, an optional `label` and parameters.
            - `seeds`: A count or a list. The default is 30.
            - `evaluations`, `pop_size`: The budget and the population size of each run.
            - `history`: The number of generations between recorded metrics.
            - `metrics`: By default "igdx" and "igd", the inverted generational distances in
              decision and objective space (lower is better). If neither is known for every
              problem, the default is "hypervolume" (higher is better).
            - `baseline`: The algorithm that the others are tested against; by default the last.
            - `holm`: Whether to apply Holm's correction to the tests on each problem.
            - `published`: "li2023" or "peng2020", to show that paper's figures as well.
            - `reference_point`: The reference point of the hypervolume.

    Returns:
        A `Report` with the runs, their scores and the tables.

    Examples:
        >>> report = mmo.study(
        ...     folder="demo", problems=["MMF1"], algorithms=[mmo.NSGA2(pop_size=20)],
        ...     evaluations=400, seeds=3,
        ... )
        >>> report.runs[["problem", "algorithm", "seed"]].values.tolist()
        [['MMF1', 'NSGA-II', 0], ['MMF1', 'NSGA-II', 1], ['MMF1', 'NSGA-II', 2]]
        >>> len(mmo.study(folder="demo").runs)  # Opens the stored study.
        3
    """
    # Imported here, so that importing jaxmmo does not load pandas and scipy.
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
    """Runs what the folder lacks of these cells, writes the report's files, and returns the report.

    `cells` and `options` are as `study_file.cells_and_options` returns them.
    """
    from jaxmmo.experiments import workers
    from jaxmmo.experiments.placement import Placement
    from jaxmmo.experiments.report import Report
    from jaxmmo.experiments.store import Store

    store = Store(folder)
    outputs.check_folder(store.folder / "cells", folder)
    outputs.check({name: store.folder / name for name in Report.FILES})
    placement = Placement(store)
    cells = placement.assign_keys(cells)
    # A user's metric function cannot be stored as JSON.
    named_metrics = {label: m for label, m in options["metrics"].items() if isinstance(m, str)}
    store.write_manifest(cells, {**options, "metrics": named_metrics})
    try:
        failures = workers.run_missing(cells, store, scheduler, progress)
    finally:
        placement.record_function_state()
    problems = {cell.row: cell.problem for cell in cells}
    report = Report(store, [cell.entry() for cell in cells], options, problems, failures)
    report.failures += outputs.write_each(report.writers()).values()
    return report
