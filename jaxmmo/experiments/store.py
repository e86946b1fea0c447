"""A study's folder. Each cell's runs are in a folder of their own, which `placement.py` chooses.

Every result is written once and atomically. A process claims a cell while it runs it, so that
other processes take the next.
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
    """One algorithm on one problem. `row` and `column` are their labels in the table."""

    row: str
    column: str
    problem: Problem
    algorithm: Algorithm
    evaluations: int
    seeds: Sequence[int]
    history: int | None = None
    """The generations between recorded metrics."""
    key: str = ""
    """The name of the folder that holds its runs, once it has been placed in a study."""

    def entry(self) -> dict[str, Any]:
        return {
            "problem": self.row,
            "algorithm": self.column,
            "key": self.key,
            "seeds": list(self.seeds),
        }


class Store:
    def __init__(self, folder: files.PathLike) -> None:
        # Absolute, since a simulator may change the working directory.
        self.folder = files.user_path(folder).absolute()
        self.manifest = self.folder / "study.json"
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"a study needs a folder, and {folder} is a file")

    def describe(self, cells: Iterable[Cell], options: dict[str, Any]) -> None:
        listing = {**files.stamp("study"), "options": options, "cells": [c.entry() for c in cells]}
        files.write_text(self.manifest, json.dumps(listing))

    def read(self) -> dict[str, Any]:
        try:
            listing = json.loads(self.manifest.read_bytes())
        except FileNotFoundError:
            raise InputError(f"{self.folder} is not a study: it has no study.json") from None
        except ValueError:
            raise InputError(
                f"{self.manifest} is damaged: delete it, and run the study again"
            ) from None
        files.check_stamp(self.manifest, "study", listing)
        return listing

    def settings(self, key: str) -> Iterator[dict[str, Any]]:
        """The settings that each of a cell's files was stored with."""
        for path in self.parts(key):
            with contextlib.suppress(InputError):
                yield files.read_arrays(path, "result")[0]["settings"]

    def parts(self, key: str) -> list[Path]:
        return sorted((self.folder / "cells" / key).glob("*.npz"))

    def _sound(self, cell: Cell) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
        """The cell's files. A damaged one is set aside, so that its runs count as missing."""
        for path in self.parts(cell.key):
            try:
                yield files.read_arrays(path, "result")
            except DamagedFile:
                aside = path.with_suffix(".damaged")
                with contextlib.suppress(FileNotFoundError):  # Another process saw it too.
                    path.replace(aside)
                for cache in path.parent.glob(f"{path.stem}.*.cache"):
                    cache.unlink(missing_ok=True)
                warnings.warn(
                    f"the stored runs of {cell.column} on {cell.row} are damaged. They are set "
                    f"aside as {aside}, and will be run again.",
                    stacklevel=2,
                )

    def missing(self, cell: Cell) -> list[int]:
        held = {int(seed) for _, arrays in self._sound(cell) for seed in arrays["seeds"]}
        return [seed for seed in cell.seeds if seed not in held]

    @contextlib.contextmanager
    def claim(self, cell: Cell) -> Iterator[bool]:
        """Whether the cell is ours for the block. The system frees the claim of a dead process."""
        lock = filelock.FileLock(self.folder / "cells" / cell.key / ".claim", timeout=0)
        try:
            lock.acquire()
        except filelock.Timeout:
            ours = False
        except (OSError, NotImplementedError):  # No locks here: at worst, work is done twice.
            ours = True
        else:
            ours = True
        try:
            yield ours
        finally:
            lock.release()

    @staticmethod
    def _loaded(path: Path) -> results.Result:
        try:
            return results.load(path)
        except DamagedFile as error:
            raise DamagedFile(f"{error}. Run the study again, which replaces it.") from None

    def add(self, cell: Cell, result: results.Result) -> None:
        name = f"{result.seeds[0]}-{digest(result.seeds.tolist())[:8]}.npz"
        result.save(self.folder / "cells" / cell.key / name)

    def load(self, key: str, seeds: Sequence[int]) -> results.Result | None:
        if not (parts := self.parts(key)):
            return None
        every = results.join([self._loaded(path) for path in parts])
        held = {seed: row for row, seed in enumerate(every.seeds.tolist())}
        rows = [held[seed] for seed in seeds if seed in held]
        return every[rows] if rows else None

    def scores(
        self, key: str, seeds: Sequence[int], scorer: scores.Scorer
    ) -> dict[int, dict[str, float]]:
        """Each stored run's scores. Those against a known Pareto set are cached beside the runs."""
        found: dict[int, dict[str, float]] = {}
        lasting = all(
            label == metric and label in scores.KNOWN for label, metric in scorer.metrics.items()
        )
        for path in self.parts(key):
            cache, rows = (
                path.with_suffix(f".{digest([__version__, *scorer.metrics])}.cache"),
                None,
            )
            if lasting:
                with contextlib.suppress(OSError, ValueError):
                    rows = json.loads(cache.read_bytes())
            if rows is None:
                runs = dataclasses.replace(self._loaded(path), problem=scorer.problem)
                table = scorer(runs)
                rows = [
                    (seed, {k: float(v[i]) for k, v in table.items()})
                    for i, seed in enumerate(runs.seeds.tolist())
                ]
                if lasting:
                    with contextlib.suppress(OSError):
                        files.write_text(cache, json.dumps(rows))
            found |= dict(rows)
        return {seed: found[seed] for seed in seeds if seed in found}
