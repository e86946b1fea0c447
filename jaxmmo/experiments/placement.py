"""Chooses the folder that holds each cell's runs, and warns of cells that must be run again.

Beside its runs, a folder has `fingerprint.json`: a digest of the cell's settings, and a record of
what its code computes. A cell reuses a folder only if both match. Otherwise it gets a new folder.
The old runs stay where they are, so they are found again if the user undoes the edit. The name of a
cell's folder is called its key.
"""

import collections
import contextlib
import dataclasses
import json
import uuid
import warnings
from collections.abc import Sequence
from typing import Any

from jaxmmo.base import files, tracing
from jaxmmo.base.digests import digest
from jaxmmo.experiments.store import Cell, Store
from jaxmmo.runner.identity import legacy_identity, settings
from jaxmmo.runner.identity.fingerprint import Fingerprint, Record

_FINGERPRINT_FILE = "fingerprint.json"
_MAX_CELLS_NAMED = 3
"""A message names at most this many cells for each reason."""


def _settings_of(cell: Cell) -> dict[str, Any]:
    return settings.describe_run(cell.problem, cell.algorithm, cell.evaluations)


def _settings_digest(cell: Cell, fingerprint: Fingerprint) -> str:
    """A digest of the cell's settings.

    The names that a user gave to their JAX code are left out, since the fingerprint identifies that
    code.
    """
    described = _settings_of(cell)
    if fingerprint.is_user_code["algorithm"]:
        described["algorithm"] = cell.algorithm.revision
    # A name may stand for a program that a callback runs, which the fingerprint cannot see.
    if fingerprint.is_user_code["problem"] and not fingerprint.objects.digests:
        described["problem"] |= {"name": None}
    return digest([described, cell.history])


class Placement:
    """Matches cells to the folders that a study has when it starts."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.traces: dict[Any, tracing.Trace] = {}
        """A cache of the algorithms' traces, which the cells share."""
        self.records: dict[str, Record] = {}
        """The contents of each folder's fingerprint file, by key."""
        self.keys_by_settings: dict[str, list[str]] = collections.defaultdict(list)
        self.fingerprints: dict[str, Fingerprint] = {}
        """The fingerprint of the cell that was given each folder, by key."""
        self.legacy_keys: set[str] = set()
        """The folders of study format 1, which have no fingerprint."""
        self.unverified_cells: list[Cell] = []
        """The cells that reuse such a folder, though a change to their problem would not show."""
        for folder in sorted((store.folder / "cells").iterdir()):
            try:
                self._index(folder.name, json.loads((folder / _FINGERPRINT_FILE).read_bytes()))
            except (OSError, ValueError, KeyError, TypeError):
                self.legacy_keys.add(folder.name)

    def _index(self, key: str, record: Record) -> None:
        self.keys_by_settings[record["settings"]].append(key)
        self.records[key] = record

    def _write_record(self, key: str, record: Record) -> None:
        files.write_text(self.store.folder / "cells" / key / _FINGERPRINT_FILE, json.dumps(record))

    def assign_keys(self, cells: Sequence[Cell]) -> list[Cell]:
        """Returns the cells with their keys, and warns of those whose stored runs no longer match.

        Call it before writing the manifest, since it reads the previous keys from there.
        """
        entries = self.store.read_manifest()["cells"] if self.store.manifest.exists() else []
        previous_keys = {(entry["problem"], entry["algorithm"]): entry["key"] for entry in entries}
        keyed, reruns = [], collections.defaultdict(list)
        for cell in map(self._with_key, cells):
            keyed.append(cell)
            old_key = previous_keys.get((cell.row, cell.column), cell.key)
            if (
                old_key != cell.key
                and self.store.result_files(old_key)
                and not self.store.result_files(cell.key)
            ):
                reruns[self._rerun_reason(cell, old_key)].append(cell)
        if reruns:
            clauses = (
                f"{_cell_names(group)}, because {reason}" for reason, group in reruns.items()
            )
            warnings.warn(f"running again {'; and '.join(clauses)}", stacklevel=4)
        if self.unverified_cells:
            names = _cell_names(self.unverified_cells)
            warnings.warn(
                f"keeping the stored runs of {names}, though the jaxmmo that made "
                "them did not record all your code. Use another folder if it has changed since.",
                stacklevel=4,
            )
        return keyed

    def _with_key(self, cell: Cell) -> Cell:
        algorithm = cell.algorithm.fitted(cell.problem, cell.evaluations, 0)
        fingerprint = Fingerprint(cell.problem, algorithm, traces=self.traces)
        try:
            key = self._find_or_create_key(cell, fingerprint)
        except Exception:  # The code fails when it is traced. Running the cell will report that.
            return dataclasses.replace(cell, key=uuid.uuid4().hex[:16])
        self.fingerprints[key] = fingerprint
        return dataclasses.replace(cell, key=key)

    def _find_or_create_key(self, cell: Cell, fingerprint: Fingerprint) -> str:
        settings_digest = _settings_digest(cell, fingerprint)
        for key in self.keys_by_settings[settings_digest]:
            if not fingerprint.changes(self.records[key]):
                return key
        legacy_key = self._legacy_key(cell, fingerprint)
        record = {
            "settings": settings_digest,
            **fingerprint.record(include_built_in=not legacy_key),
        }
        # Code that cannot be identified differs even from its own record, and gets a random key.
        key = legacy_key or (
            uuid.uuid4().hex[:16] if fingerprint.changes(record) else digest(record)
        )
        with contextlib.suppress(OSError):  # Storing the runs will report a full disk.
            self._write_record(key, record)
        self._index(key, record)
        return key

    def _legacy_key(self, cell: Cell, fingerprint: Fingerprint) -> str | None:
        """The folder in which study format 1 kept this cell, or None.

        A folder is not reused if the algorithm has code of the user's, which format 1 could not
        identify reliably.
        """
        if not self.legacy_keys:
            return None
        identity = legacy_identity.identity(_settings_of(cell), cell.problem, cell.algorithm)
        is_built_in = type(cell.algorithm).__module__.startswith("jaxmmo.")
        if not is_built_in or '"code"' in json.dumps(identity["algorithm"]):
            return None
        constants = legacy_identity.constants(cell.problem)
        for variant in ([], [digest(constants)]):
            key = digest([identity, cell.history, *variant])
            if key in self.legacy_keys and not any(
                legacy_identity.read_other_values(stored.get("constants", {}), constants)
                for stored in self.store.settings(key)
            ):
                self.legacy_keys.remove(key)
                if fingerprint.legacy_identity_is_incomplete:
                    self.unverified_cells.append(cell)
                return key
        return None

    def _rerun_reason(self, cell: Cell, old_key: str) -> str:
        """Why the runs under `old_key` cannot be reused.

        A changed setting is the clearest reason, so it is preferred to a change in the fingerprint.
        """
        stored, current = next(self.store.settings(old_key), {}), _settings_of(cell)
        differing = settings.differences(
            {name: stored.get(name, current[name]) for name in current}, current
        )
        reasons = [text for text in differing if " name was " not in text]
        if old_key not in self.records:
            reasons.append("the jaxmmo that stored the runs did not record all your code")
        elif self.records[old_key]["settings"] == self.records.get(cell.key, {}).get("settings"):
            reasons += [c.text for c in self.fingerprints[cell.key].changes(self.records[old_key])]
        return [*reasons, *differing, "its settings differ"][0]

    def record_function_state(self) -> None:
        """After the runs, records which values the user's functions changed by themselves.

        Such values, like a count of calls or a cache, are left out of later comparisons.
        """
        for key, fingerprint in self.fingerprints.items():
            if (record := fingerprint.with_state(self.records[key])) != self.records[key]:
                with contextlib.suppress(OSError):
                    self._write_record(key, record)


def _cell_names(cells: Sequence[Cell]) -> str:
    named = ", ".join(f"{cell.column} on {cell.row}" for cell in cells[:_MAX_CELLS_NAMED])
    return named + f" and {len(cells) - _MAX_CELLS_NAMED} more" * (len(cells) > _MAX_CELLS_NAMED)
