"""Reads and writes a study's folder.

The manifest, `study.json`, lists the cells. Each cell's runs are in `cells/KEY`, where
`placement.py` chooses the key. Every result is written once and atomically. A process locks a cell
while it runs it, so that other processes go on to the next cell.
"""

import contextlib
import dataclasses
import json
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import filelock

from jaxmmo.algorithms import Algorithm
from jaxmmo.base import files
from jaxmmo.base.digests import digest
from jaxmmo.base.errors import DamagedFile, InputError
from jaxmmo.base.version import __version__
from jaxmmo.metrics import scores
from jaxmmo.problems import Problem
from jaxmmo.results import result as results


@dataclasses.dataclass(frozen=True, eq=False)
class Cell:
    """The runs of one algorithm on one problem. `row` is the problem's label in the study's table,
    and `column` is the algorithm's."""

    row: str
    column: str
    problem: Problem
    algorithm: Algorithm
    evaluations: int
    seeds: Sequence[int]
    history: int | None = None
    """The number of generations between recorded metrics, or None to record no history."""
    key: str = ""
    """The name of the folder that holds its runs. It is empty until `Placement` has chosen it."""
    history_metrics: Sequence[str] = ()
    """The named metrics that the history has besides the problem's default ones."""

    def entry(self) -> dict[str, Any]:
        """The cell as the manifest lists it."""
        return {
            "problem": self.row,
            "algorithm": self.column,
            "key": self.key,
            "seeds": list(self.seeds),
        }


class Store:
    """The folder of one study."""

    def __init__(self, folder: files.PathLike) -> None:
        # Absolute, since a simulator may change the working directory.
        self.folder = files.user_path(folder).absolute()
        self.manifest = self.folder / "study.json"
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"a study needs a folder, and {folder} is a file")

    def write_manifest(self, cells: Iterable[Cell], options: dict[str, Any]) -> None:
        """Writes study.json, with the cells and the options of the report."""
        manifest = {
            **files.format_header("study"),
            "options": options,
            "cells": [c.entry() for c in cells],
        }
        files.write_text(self.manifest, json.dumps(manifest))

    def read_manifest(self) -> dict[str, Any]:
        """Reads study.json, and checks its format version."""
        try:
            manifest = json.loads(self.manifest.read_bytes())
        except FileNotFoundError:
            raise InputError(f"{self.folder} is not a study: it has no study.json") from None
        except ValueError:
            raise InputError(
                f"{self.manifest} is damaged: delete it, and run the study again"
            ) from None
        files.check_format(self.manifest, "study", manifest)
        return manifest

    def settings(self, key: str) -> Iterator[dict[str, Any]]:
        """The settings that each of a cell's files was stored with."""
        for path in self.result_files(key):
            with contextlib.suppress(InputError):
                yield files.read_header(path, "result")["settings"]

    def result_files(self, key: str) -> list[Path]:
        """A cell's files. There are several if seeds were added to it later."""
        return sorted((self.folder / "cells" / key).glob("*.npz"))

    def _read_undamaged(self, cell: Cell) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
        """Yields the header and the arrays of each of the cell's files.

        A damaged file is renamed, so that its runs count as missing.
        """
        for path in self.result_files(cell.key):
            try:
                yield files.read_arrays(path, "result")
            except DamagedFile:
                renamed = path.with_suffix(".damaged")
                with contextlib.suppress(FileNotFoundError):  # Another process saw it too.
                    path.replace(renamed)
                for cache in path.parent.glob(f"{path.stem}.*.cache"):
                    cache.unlink(missing_ok=True)
                warnings.warn(
                    f"the stored runs of {cell.column} on {cell.row} are damaged. They are set "
                    f"aside as {renamed}, and will be run again.",
                    stacklevel=2,
                )

    def missing_seeds(self, cell: Cell) -> list[int]:
        """The cell's seeds that have no stored run."""
        stored = {int(seed) for _, arrays in self._read_undamaged(cell) for seed in arrays["seeds"]}
        return [seed for seed in cell.seeds if seed not in stored]

    @contextlib.contextmanager
    def claim(self, cell: Cell) -> Iterator[bool]:
        """Tries to lock the cell for the `with` block, and yields whether this process may run it.

        The operating system releases the lock of a process that dies.
        """
        lock = filelock.FileLock(self.folder / "cells" / cell.key / ".claim", timeout=0)
        try:
            lock.acquire()
        except filelock.Timeout:
            acquired = False
        except (OSError, NotImplementedError):
            # This file system has no locks. At worst, two processes run the same cell.
            acquired = True
        else:
            acquired = True
        try:
            yield acquired
        finally:
            lock.release()

    @staticmethod
    def _load_file(path: Path) -> results.Result:
        try:
            return results.load(path)
        except DamagedFile as error:
            raise DamagedFile(f"{error}. Run the study again, which replaces it.") from None

    def add(self, cell: Cell, result: results.Result) -> None:
        """Stores new runs of the cell, as one file."""
        name = f"{result.seeds[0]}-{digest(result.seeds.tolist())[:8]}.npz"
        result.save(self.folder / "cells" / cell.key / name)

    def load(self, key: str, seeds: Sequence[int]) -> results.Result | None:
        """The stored runs of these seeds, in their order, or None if none of them is stored."""
        if not (paths := self.result_files(key)):
            return None
        joined = results.join([self._load_file(path) for path in paths])
        row_of_seed = {seed: row for row, seed in enumerate(joined.seeds.tolist())}
        rows = [row_of_seed[seed] for seed in seeds if seed in row_of_seed]
        return joined[rows] if rows else None

    def scores(
        self, key: str, seeds: Sequence[int], scorer: scores.Scorer
    ) -> dict[int, dict[str, float]]:
        """The scores of each stored run, by seed and then by metric.

        They are cached beside the runs if every metric is measured against the known Pareto set or
        front, since such a score does not depend on the other runs.
        """
        by_seed: dict[int, dict[str, float]] = {}
        is_cacheable = all(
            label == metric and label in scores.REFERENCE_SET_METRICS
            for label, metric in scorer.metrics.items()
        )
        for path in self.result_files(key):
            cache = path.with_suffix(f".{digest([__version__, *scorer.metrics])}.cache")
            rows = None
            if is_cacheable:
                with contextlib.suppress(OSError, ValueError):
                    rows = json.loads(cache.read_bytes())
            if rows is None:
                runs = dataclasses.replace(self._load_file(path), problem=scorer.problem)
                table = scorer(runs)
                rows = [
                    (seed, {k: float(v[i]) for k, v in table.items()})
                    for i, seed in enumerate(runs.seeds.tolist())
                ]
                if is_cacheable:
                    with contextlib.suppress(OSError):
                        files.write_text(cache, json.dumps(rows))
            by_seed |= dict(rows)
        return {seed: by_seed[seed] for seed in seeds if seed in by_seed}
