"""Whether the files in a checkpoint belong to the run that is being asked for."""

import functools
import math
import warnings
from pathlib import Path
from typing import Any

from jaxmmo.base.digests import digest
from jaxmmo.base.errors import InputError
from jaxmmo.problems import views
from jaxmmo.runner.identity import legacy_identity, settings
from jaxmmo.runner.identity.fingerprint import Change, Fingerprint

_FIRST_WITH_FINGERPRINT = 4


class CheckpointIdentity:
    """The settings and the fingerprint that each file's header holds."""

    def __init__(self, described: dict[str, Any], fingerprint: Fingerprint) -> None:
        self.described, self.fingerprint = described, fingerprint
        problem = fingerprint.problem
        self._record = fingerprint.record()
        self._checked: set[str] = set()
        self._has_warned = False
        is_anonymous = fingerprint.is_user_code["problem"] and not views.is_named(problem)
        own = settings.sampled(problem) | ({"name": None} if is_anonymous else {})
        self._settings = described | {"problem": described["problem"] | own}

    def header(self, after_calls: bool = False) -> dict[str, Any]:
        """With `after_calls`, it also notes which values the function changes by itself."""
        if after_calls:
            self._record = self.fingerprint.with_state(self._record)
        return {"identity": self._settings, "fingerprint": self._record}

    def note_state(self, header: dict[str, Any]) -> None:
        """A function's own state, once a file has recorded it, is left out of every comparison."""
        state = header.get("fingerprint", {}).get("state", ())
        self._record["state"] = sorted({*self._record["state"], *state})

    def require_same(self, path: Path, header: dict[str, Any]) -> None:
        """Refuses a file of another run, and warns where that cannot be told for certain."""
        parts = [header.get(key) for key in ("identity", "fingerprint", "constants")]
        if (key := digest(parts)) in self._checked:
            return
        is_legacy = header["version"] < _FIRST_WITH_FINGERPRINT
        changes = self._legacy_changes(header) if is_legacy else self._changes(header)
        if certain := [change.text for change in changes if change.refuses_resume]:
            raise InputError(
                f"{path} is a checkpoint of another run: {'; '.join(certain)}. "
                "Use another folder, or the same settings; only a larger budget carries a run on."
            )
        self._checked.add(key)
        if changes and not self._has_warned:
            self._has_warned = True
            warnings.warn(
                f"the run in {path.parent} is resumed with its stored results, though "
                f"{changes[0].text}. Use another folder if they no longer hold.",
                stacklevel=2,
            )

    def _changes(self, header: dict[str, Any]) -> list[Change]:
        stored = header["fingerprint"] | {"state": self._record["state"]}
        then, now = header["identity"], self._settings
        if then["algorithm"]["name"] == legacy_identity.inherited_name(self.fingerprint.algorithm):
            then = then | {"algorithm": then["algorithm"] | {"name": now["algorithm"]["name"]}}
        # Where the programs are equal, a description may differ in its names or its rounding.
        same = {k for k, v in self._record["programs"].items() if stored["programs"].get(k) == v}
        if "algorithm" in same:
            then = then | {"algorithm": now["algorithm"]}
        if "problem" in same and "function" in now["problem"]:
            then = then | {"problem": then["problem"] | {"function": now["problem"]["function"]}}
        return _differences(then, now) or self.fingerprint.changes(stored)

    @functools.cached_property
    def _legacy(self) -> tuple[dict[str, Any], dict[str, str]]:
        problem, algorithm = self.fingerprint.problem, self.fingerprint.algorithm
        identity = legacy_identity.identity(self.described, problem, algorithm)
        return identity, legacy_identity.constants(problem)

    def _legacy_changes(self, header: dict[str, Any]) -> list[Change]:
        identity, constants = self._legacy
        if changes := _differences(header["identity"], identity):
            return changes
        if legacy_identity.read_other_values(header.get("constants", {}), constants):
            return [Change("the problem function reads other values")]
        if (
            self.fingerprint.is_user_code["algorithm"]
            or self.fingerprint.legacy_identity_is_incomplete
        ):
            return [Change("the jaxmmo that stored them did not record all your code", False)]
        return []


def _differences(then: dict[str, Any], now: dict[str, Any]) -> list[Change]:
    """The budget may have grown, or be open for a run that the clock ends. The algorithm may have
    been revised, and its run then goes on from the stored points."""
    if "revision" in now["algorithm"]:
        then = then | {"algorithm": then["algorithm"] | {"revision": now["algorithm"]["revision"]}}
    if then["evaluations"] is None or then["evaluations"] <= (now["evaluations"] or math.inf):
        then = then | {"evaluations": now["evaluations"]}
    return list(map(Change, settings.differences(then, now)))
