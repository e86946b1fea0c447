"""Finds the folder that holds each cell's runs, and says which cells are run again, and why.

Beside its runs, a folder has `fingerprint.json`: a digest of the cell's settings, and a record of
what its code computes. A cell reuses a folder only if both match. Otherwise it gets a new folder,
and the old runs stay where they are, so that undoing an edit finds them again.
"""

import collections
import contextlib
import dataclasses
import json
import uuid
import warnings
from collections.abc import Sequence
from typing import Any

from jaxmmo.base import files
from jaxmmo.base.digests import digest
from jaxmmo.experiments.store import Cell, Store
from jaxmmo.runner.identity import legacy_identity, settings
from jaxmmo.runner.identity.fingerprint import Fingerprint, Record

_FILE = "fingerprint.json"
_MOST_NAMED = 3
"""A message names at most this many cells for each reason."""


def _described(cell: Cell) -> dict[str, Any]:
    return settings.settings(cell.problem, cell.algorithm, cell.evaluations)


def _settings_digest(cell: Cell, fingerprint: Fingerprint) -> str:
    """The names in the user's JAX code are left out, since the fingerprint stands for that code."""
    described = _described(cell)
    if fingerprint.is_user_code["algorithm"]:
        described["algorithm"] = cell.algorithm.revision
    # A name may stand for a program that a callback runs, which the fingerprint cannot see.
    if fingerprint.is_user_code["problem"] and not fingerprint.objects.digests:
        described["problem"] |= {"name": None}
    return digest([described, cell.history])


class Placement:
    """The folders of one study, as they are when it starts."""

    def __init__(self, store: Store) -> None:
        self.store, self.traces = store, dict[Any, Any]()
        self.records: dict[str, Record] = {}
        self.by_settings: dict[str, list[str]] = collections.defaultdict(list)
        self.fingerprints: dict[str, Fingerprint] = {}
        """By folder, the fingerprint of the cell that was placed there."""
        self.legacy: set[str] = set()
        """The folders of study format 1, which have no fingerprint."""
        self.trusted: list[Cell] = []
        """The cells that reuse such a folder, although their problem may have changed unseen."""
        for folder in sorted((store.folder / "cells").iterdir()):
            try:
                self._index(folder.name, json.loads((folder / _FILE).read_bytes()))
            except (OSError, ValueError, KeyError, TypeError):
                self.legacy.add(folder.name)

    def _index(self, key: str, record: Record) -> None:
        self.by_settings[record["settings"]].append(key)
        self.records[key] = record

    def _write(self, key: str, record: Record) -> None:
        files.write_text(self.store.folder / "cells" / key / _FILE, json.dumps(record))

    def placed(self, cells: Sequence[Cell]) -> list[Cell]:
        """The cells with their keys. It must be called before the manifest is written."""
        listed = self.store.read()["cells"] if self.store.manifest.exists() else []
        before = {(entry["problem"], entry["algorithm"]): entry["key"] for entry in listed}
        found, reruns = [], collections.defaultdict(list)
        for cell in map(self._placed, cells):
            found.append(cell)
            old = before.get((cell.row, cell.column), cell.key)
            if old != cell.key and self.store.parts(old) and not self.store.parts(cell.key):
                reruns[self._reason(cell, old)].append(cell)
        if reruns:
            each = (f"{_listed(some)}, because {reason}" for reason, some in reruns.items())
            warnings.warn(f"running again {'; and '.join(each)}", stacklevel=4)
        if self.trusted:
            warnings.warn(
                f"keeping the stored runs of {_listed(self.trusted)}, though the jaxmmo that made "
                "them did not record all your code. Use another folder if it has changed since.",
                stacklevel=4,
            )
        return found

    def _placed(self, cell: Cell) -> Cell:
        algorithm = cell.algorithm.fitted(cell.problem, cell.evaluations, 0)
        fingerprint = Fingerprint(cell.problem, algorithm, traces=self.traces)
        try:
            key = self._key(cell, fingerprint)
        except Exception:  # The code fails when it is traced. Running the cell will report that.
            return dataclasses.replace(cell, key=uuid.uuid4().hex[:16])
        self.fingerprints[key] = fingerprint
        return dataclasses.replace(cell, key=key)

    def _key(self, cell: Cell, fingerprint: Fingerprint) -> str:
        own = _settings_digest(cell, fingerprint)
        for key in self.by_settings[own]:
            if not fingerprint.changes(self.records[key]):
                return key
        old = self._legacy_key(cell, fingerprint)
        record = {"settings": own, **fingerprint.record(built_in_too=not old)}
        # Code that cannot be identified differs even from its own record.
        key = old or (uuid.uuid4().hex[:16] if fingerprint.changes(record) else digest(record))
        with contextlib.suppress(OSError):  # Storing the runs will report a full disk.
            self._write(key, record)
        self._index(key, record)
        return key

    def _legacy_key(self, cell: Cell, fingerprint: Fingerprint) -> str | None:
        """The folder in which format 1 kept this cell, unless it could not tell the algorithm."""
        if not self.legacy:
            return None
        identity = legacy_identity.identity(_described(cell), cell.problem, cell.algorithm)
        is_ours = type(cell.algorithm).__module__.startswith("jaxmmo.")
        if not is_ours or '"code"' in json.dumps(identity["algorithm"]):
            return None
        constants = legacy_identity.constants(cell.problem)
        for variant in ([], [digest(constants)]):
            key = digest([identity, cell.history, *variant])
            if key in self.legacy and not any(
                legacy_identity.read_other_values(stored.get("constants", {}), constants)
                for stored in self.store.settings(key)
            ):
                self.legacy.remove(key)
                self.trusted += [cell] * fingerprint.legacy_identity_is_incomplete
                return key
        return None

    def _reason(self, cell: Cell, old: str) -> str:
        """A setting that differs says most. Failing that, the fingerprints are compared."""
        then, now = next(self.store.settings(old), {}), _described(cell)
        differing = settings.differences({name: then.get(name, now[name]) for name in now}, now)
        reasons = [text for text in differing if " name was " not in text]
        if old not in self.records:
            reasons.append("the jaxmmo that stored the runs did not record all your code")
        elif self.records[old]["settings"] == self.records.get(cell.key, {}).get("settings"):
            reasons += [c.text for c in self.fingerprints[cell.key].changes(self.records[old])]
        return [*reasons, *differing, "its settings differ"][0]

    def note_state(self) -> None:
        """After the runs, records which values each function changes by itself."""
        for key, fingerprint in self.fingerprints.items():
            if (record := fingerprint.with_state(self.records[key])) != self.records[key]:
                with contextlib.suppress(OSError):
                    self._write(key, record)


def _listed(cells: Sequence[Cell]) -> str:
    named = ", ".join(f"{cell.column} on {cell.row}" for cell in cells[:_MOST_NAMED])
    return named + f" and {len(cells) - _MOST_NAMED} more" * (len(cells) > _MOST_NAMED)
