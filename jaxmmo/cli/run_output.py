"""The files that `jaxmmo run` writes, and the summary that it prints."""

import contextlib
import itertools
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import typer

from jaxmmo.base import files
from jaxmmo.cli.printing import print_columns, print_json, print_note, write_and_print
from jaxmmo.metrics.scores import TITLES
from jaxmmo.results.modes import Mode
from jaxmmo.results.result import Result
from jaxmmo.results.result_file import OPTIONAL_FIELDS


def unused_path(folder: Path, stem: str) -> Path:
    """The first of `STEM-1.npz`, `STEM-2.npz` and so on that does not exist in the folder."""
    paths = (folder / f"{stem}-{i}.npz" for i in itertools.count(1))
    return next(path for path in paths if not path.exists())


def write_outputs(
    result: Result, paths: Mapping[str, Path | None], print_result: Callable[[], None]
) -> None:
    """Writes the file of each output option that has a path in `paths`, and prints the result.

    If a file fails and the result has not been saved, it is saved elsewhere before the command
    exits, so that the run is not lost.
    """
    is_saved = False

    def save(path: Path) -> None:
        nonlocal is_saved
        result.save(path)
        is_saved = True

    def save_log(path: Path) -> None:
        from jaxmmo.results import tables

        files.write_csv(path, tables.with_option_labels(result.log(), result.problem))

    writer_of: dict[str, Callable[[Path], object]] = {
        "--save": save,
        "--csv": result.to_csv,
        "--log": save_log,
        "--plot": result.plot,
        "--explore": result.explore,
    }
    writers = {path: writer_of[option] for option, path in paths.items() if path}
    try:
        write_and_print(writers, print_result)
    except typer.Exit:
        if not is_saved:
            _save_elsewhere(result)
        raise


def _save_elsewhere(result: Result) -> None:
    """Saves the result in the first of the current, home and temporary folders that takes it."""
    for folder in (".", "~", os.environ.get("TMPDIR", "/tmp")):
        with contextlib.suppress(OSError):
            path = unused_path(files.user_path(folder), "rescued")
            result.save(path)
            print_note(f"The result is kept in {path}")
            return


def print_summary(result: Result, as_json: bool) -> None:
    """Prints the result, the mean and standard deviation of its scores, and its speed."""
    problem, scores = result.problem, _summary_scores(result)
    rate = result.evaluations.sum() / max(result.run_seconds, 1e-9)
    if as_json:
        print_json(_json_summary(result, scores, rate))
        return
    print(result)
    titles = TITLES | {"modes": "Modes found", "hypervolume": "Hypervolume"}
    if problem.has_pareto_set:
        titles["subsets"] = f"Subsets found, of {len(problem.local_subsets)}"
    rows = []
    for name, values in scores.items():
        deviation = f" ± {_std(values):.2g}" if result.seeds.size > 1 else ""
        rows.append((titles[name], f"{values.mean():.4g}{deviation}"))
    rows.append(("Compile time", f"{result.compile_seconds:.1f} s"))
    rows.append(("Evaluations per second", f"{rate:,.0f}"))
    print_columns(rows)


def _summary_scores(result: Result) -> dict[str, np.ndarray]:
    """Each run's indicators if the problem has reference data, or else its number of modes."""
    problem = result.problem
    if not problem.reference:
        return {"modes": np.array([len(run.modes()) for run in result])}
    return result.scores(["igdx", "igd_plus", "subsets"] if problem.has_pareto_set else None)


def _std(values: np.ndarray) -> float:
    return values.std(ddof=1) if values.size > 1 else np.nan


def _json_summary(result: Result, scores: Mapping[str, np.ndarray], rate: float) -> dict[str, Any]:
    summary = {
        "problem": result.problem.name,
        "algorithm": result.settings["algorithm"]["name"],
        "seeds": np.ravel(result.seeds),
        "evaluations": result.evaluations.max(),
        "stopped_by": np.ravel(result.stopped_by),
        "feasible": np.ravel(result.feasible),
        "scores": {
            name: {"mean": values.mean(), "std": _std(values), "runs": np.ravel(values)}
            for name, values in scores.items()
        },
        "compile_seconds": result.compile_seconds,
        "evaluations_per_second": rate,
        "settings": result.settings,
    }
    if result.seeds.size == 1:
        summary["modes"] = [
            {
                "size": mode.size,
                "local": mode.local,
                "ranges": mode.ranges,
                "x": mode.representative.x,
                "f": mode.representative.f,
                **_optional_values(result, mode),
            }
            for mode in result.modes()
        ]
    return summary


def _optional_values(result: Result, mode: Mode) -> dict[str, np.ndarray]:
    """The standard errors, samples and features of a mode's representative, if there are any."""
    row = mode.rows[(mode.x == mode.representative.x).all(1).argmax()]
    arrays = {name: getattr(result, name) for name in OPTIONAL_FIELDS}
    return {name: a[result.mask][row] for name, a in arrays.items() if a is not None}
