"""The checkpoint of a sweep or a tuning: the scores of every finished run, kept in a folder.

Runs that differ only in their numbers form a group. A group is identified by its settings and by
the fingerprint of its code, as a study's cell is. Within it, a run is identified by its seed and by
the values of its numeric parameters. So a stored run is found again in any sweep or tuning that has
it, and never after its code has changed.

Each file, `scores-*.npz`, is written once and holds the runs that ended since the last one. Its
header lists pieces, each of one group. The arrays of piece `i` are `i/keys`, with a row for each
run, and `i/run/NAME` and `i/history/NAME` for what was recorded.
"""

import collections
import contextlib
import dataclasses
import uuid
import warnings
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmmo.base import files, outputs, tracing
from jaxmmo.base.digests import array_digest, digest
from jaxmmo.base.errors import DamagedFile
from jaxmmo.base.trees import index_leaves
from jaxmmo.runner.batch import Arrays, Batch, RunRecords, with_leaves
from jaxmmo.runner.identity import settings
from jaxmmo.runner.identity.fingerprint import Fingerprint, Record


class _StoredRuns(NamedTuple):
    """Some stored runs of one group."""

    record: Record
    keys: np.ndarray
    arrays: Arrays
    history: Arrays


@dataclasses.dataclass
class _Group:
    """The identity of a group, and for each stored run's key, its piece and its row there."""

    fingerprint: Fingerprint
    record: Record
    pieces: list[_StoredRuns]
    places: dict[bytes, tuple[int, int]]


def _numeric_leaves(batch: Batch) -> list[int]:
    """The leaves that tell the runs of a group apart: the algorithm's numbers, and those varied."""
    leaves = jax.tree.leaves(batch.algorithm)
    return sorted({i for i, leaf in enumerate(leaves) if not np.ndim(leaf)} | set(batch.varied))


def _run_keys(batch: Batch, rows: np.ndarray) -> np.ndarray:
    """A row of integers for each run: its seed, and then the bits of its numeric leaves."""
    leaves, varied = jax.tree.leaves((batch.algorithm, batch.problem)), batch.varied_in(rows)
    columns = [batch.seeds_of(rows)[:, None]]
    for i in _numeric_leaves(batch):
        values = varied[i] if i in varied else np.full(len(rows), leaves[i])
        columns.append(np.ascontiguousarray(values, float).reshape(len(rows), -1).view(np.int64))
    return np.concatenate(columns, 1)


def _without_numbers(tree: Any, indices: list[int]) -> Any:
    leaves = jax.tree.leaves(tree)
    return with_leaves(tree, {i: np.zeros_like(leaves[i]) for i in indices})


class ScoreCheckpoint:
    """Finds the runs that a folder has, and adds new ones to it.

    Args:
        folder: It is created if need be.
        scoring: A description, in JSON, of what is recorded of each run.
        metrics: The metrics by label. The code of the user's own is part of the fingerprint.
    """

    def __init__(self, folder: files.PathLike, scoring: Any, metrics: Mapping[str, Any]) -> None:
        self.folder = outputs.check_folder(folder).absolute()
        self._scoring, self._metrics = scoring, metrics
        self._stored: dict[str, list[_StoredRuns]] = collections.defaultdict(list)
        """What the folder held at the start, by the digest of the group's settings."""
        self._groups: dict[Hashable, tuple[_Group, Batch]] = {}
        """Each is kept with one of its batches, so that the `id` in its key is not reused."""
        self._unsaved: list[tuple[_Group, _StoredRuns]] = []
        self._traces: dict[Any, tracing.Trace] = {}
        self._warnings: set[str] = set()
        for path in sorted(self.folder.glob("scores-*.npz")):
            self._read(path)

    def _warn_once(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.add(message)
            warnings.warn(message, stacklevel=2)

    def _read(self, path: Path) -> None:
        try:
            header, arrays = files.read_arrays(path, "scores")
            own = collections.defaultdict[str, Arrays](dict)
            for name, values in arrays.items():
                index, _, rest = name.partition("/")
                own[index][rest] = values
            pieces = [
                (
                    record["settings"],
                    _StoredRuns(
                        record,
                        own[str(i)]["keys"],
                        files.with_prefix(own[str(i)], "run/"),
                        files.with_prefix(own[str(i)], "history/"),
                    ),
                )
                for i, record in enumerate(header["pieces"])
            ]
        except (DamagedFile, KeyError, TypeError):
            renamed = path.with_suffix(".damaged")
            with contextlib.suppress(OSError):
                path.replace(renamed)
            self._warn_once(f"{path} is damaged. It is set aside, and its runs will be made again.")
            return
        for settings_digest, piece in pieces:
            self._stored[settings_digest].append(piece)

    def _group(self, batch: Batch, evaluations: int) -> _Group:
        numeric = _numeric_leaves(batch)
        arrays = [array_digest(a) for a in jax.tree.leaves(batch.algorithm) if np.ndim(a)]
        key = id(batch.problem), tracing.signature(batch.algorithm), evaluations, *numeric, *arrays
        if key not in self._groups:
            self._groups[key] = self._new_group(batch, evaluations, numeric), batch
        return self._groups[key][0]

    def _new_group(self, batch: Batch, evaluations: int, numeric: list[int]) -> _Group:
        algorithm, problem = _without_numbers((batch.algorithm, batch.problem), numeric)
        described = settings.describe_run(problem, algorithm, evaluations)
        fitted = batch.algorithm.fitted(batch.problem, evaluations, 0)
        scalars = [i for i, leaf in enumerate(jax.tree.leaves(fitted)) if not np.ndim(leaf)]
        fitted = _without_numbers(fitted, scalars)
        fingerprint = Fingerprint(problem, fitted, self._metrics, self._traces)
        settings_digest = digest([described, numeric, self._scoring])
        record = {"settings": settings_digest, **fingerprint.record(include_built_in=True)}
        pieces, reasons = [], []
        for piece in self._stored[settings_digest]:
            if changes := fingerprint.changes(piece.record):
                reasons.append(changes[0].text)
            else:
                pieces.append(piece)
        if reasons and not pieces:
            self._warn_once(f"running again what {self.folder} holds, because {reasons[0]}")
        places = {
            key.tobytes(): (i, row)
            for i, piece in enumerate(pieces)
            for row, key in enumerate(piece.keys)
        }
        return _Group(fingerprint, record, pieces, places)

    def restore(self, batch: Batch, evaluations: int, records: RunRecords) -> None:
        """Writes into `records` those runs of the batch that the folder holds."""
        group = self._group(batch, evaluations)
        found = collections.defaultdict(list)
        for row, key in enumerate(_run_keys(batch, np.arange(len(batch))) if group.places else ()):
            if place := group.places.get(key.tobytes()):
                found[place[0]].append((row, place[1]))
        for i, pairs in found.items():
            rows, stored_rows = np.transpose(pairs)
            piece = group.pieces[i]
            records.write(rows, *index_leaves((piece.arrays, piece.history), stored_rows))

    def add(
        self, batch: Batch, evaluations: int, rows: np.ndarray, arrays: Arrays, history: Arrays
    ) -> None:
        """Takes the outcomes of some runs of the batch, for the next `save`."""
        group = self._group(batch, evaluations)
        self._unsaved.append(
            (group, _StoredRuns(group.record, _run_keys(batch, rows), arrays, history))
        )

    def save(self) -> None:
        """Writes the runs that were added since the last time. If it cannot, it warns."""
        if not self._unsaved:
            return
        for group in {id(group): group for group, _ in self._unsaved}.values():
            group.record = group.fingerprint.with_state(group.record)
        arrays = {}
        for i, (_, piece) in enumerate(self._unsaved):
            arrays[f"{i}/keys"] = piece.keys
            arrays |= {f"{i}/run/{name}": values for name, values in piece.arrays.items()}
            arrays |= {f"{i}/history/{name}": values for name, values in piece.history.items()}
        header = {"pieces": [group.record for group, _ in self._unsaved]}
        try:
            path = self.folder / f"scores-{uuid.uuid4().hex[:16]}.npz"
            files.write_arrays(path, "scores", header, arrays)
        except OSError as error:
            self._warn_once(
                f"cannot write in the checkpoint {self.folder}: {error.strerror}. The work goes "
                "on, but cannot be resumed from here."
            )
        else:
            self._unsaved.clear()
