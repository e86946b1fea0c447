"""Checks that the files in a checkpoint folder belong to the run that the user is asking for."""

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
"""The first checkpoint format that has a fingerprint. Older ones use `legacy_identity`."""


class CheckpointIdentity:
    """Builds the header that identifies a run in its checkpoint files, and checks stored headers.

    Args:
        described: The run's settings, from `settings.describe_run`.
        fingerprint: The fingerprint of the run's code.
    """

    def __init__(self, described: dict[str, Any], fingerprint: Fingerprint) -> None:
        self.described, self.fingerprint = described, fingerprint
        problem = fingerprint.problem
        self._record = fingerprint.record()
        self._accepted: set[str] = set()
        """The digests of the headers that have passed `require_same`."""
        self._has_warned = False
        # The default name of a JAX problem is that of its function, which the user may rename.
        is_anonymous = fingerprint.is_user_code["problem"] and not views.is_named(problem)
        extra = settings.sampled(problem) | ({"name": None} if is_anonymous else {})
        self._settings = described | {"problem": described["problem"] | extra}

    def header(self, after_calls: bool = False) -> dict[str, Any]:
        """The settings and the fingerprint, as entries for the header of a file.

        With `after_calls`, it first records which values the user's function has changed by itself.
        See `Fingerprint.with_state`.
        """
        if after_calls:
            self._record = self.fingerprint.with_state(self._record)
        return {"identity": self._settings, "fingerprint": self._record}

    def note_state(self, header: dict[str, Any]) -> None:
        """Adopts a stored header's list of the values that the function changes by itself.

        Once any file has listed such a value, it is left out of every comparison.
        """
        state = header.get("fingerprint", {}).get("state", ())
        self._record["state"] = sorted({*self._record["state"], *state})

    def require_same(self, path: Path, header: dict[str, Any]) -> None:
        """Raises `InputError` if a stored header belongs to another run.

        If the code has changed in a way that still allows the run to resume, it warns once instead.
        """
        parts = [header.get(key) for key in ("identity", "fingerprint", "constants")]
        if (key := digest(parts)) in self._accepted:
            return
        is_legacy = header["version"] < _FIRST_WITH_FINGERPRINT
        changes = self._legacy_changes(header) if is_legacy else self._changes(header)
        if refusals := [change.text for change in changes if change.refuses_resume]:
            raise InputError(
                f"{path} is a checkpoint of another run: {'; '.join(refusals)}. "
                "Use another folder, or the same settings; only a larger budget carries a run on."
            )
        self._accepted.add(key)
        if changes and not self._has_warned:
            self._has_warned = True
            warnings.warn(
                f"the run in {path.parent} is resumed with its stored results, though "
                f"{changes[0].text}. Use another folder if they no longer hold.",
                stacklevel=2,
            )

    def _changes(self, header: dict[str, Any]) -> list[Change]:
        """How this run differs from a header: in its settings or, if those match, in its code."""
        stored = header["fingerprint"] | {"state": self._record["state"]}
        old, new = header["identity"], self._settings
        # A stored file may name a subclass after its parent.
        if old["algorithm"]["name"] == legacy_identity.inherited_name(self.fingerprint.algorithm):
            old = old | {"algorithm": old["algorithm"] | {"name": new["algorithm"]["name"]}}
        # If the traced programs are equal, any difference in their descriptions is only one of
        # names or of rounding, and is ignored.
        programs = self._record["programs"]
        same_programs = {k for k, v in programs.items() if stored["programs"].get(k) == v}
        if "algorithm" in same_programs:
            old = old | {"algorithm": new["algorithm"]}
        if "problem" in same_programs and "function" in new["problem"]:
            old = old | {"problem": old["problem"] | {"function": new["problem"]["function"]}}
        return _setting_changes(old, new) or self.fingerprint.changes(stored)

    @functools.cached_property
    def _legacy(self) -> tuple[dict[str, Any], dict[str, str]]:
        """The identity and the digests of constants that jaxmmo 0.1 would store for this run."""
        problem, algorithm = self.fingerprint.problem, self.fingerprint.algorithm
        identity = legacy_identity.identity(self.described, problem, algorithm)
        return identity, legacy_identity.constants(problem)

    def _legacy_changes(self, header: dict[str, Any]) -> list[Change]:
        """How this run differs from a header that has no fingerprint."""
        identity, constants = self._legacy
        if changes := _setting_changes(header["identity"], identity):
            return changes
        if legacy_identity.read_other_values(header.get("constants", {}), constants):
            return [Change("the problem function reads other values")]
        if (
            self.fingerprint.is_user_code["algorithm"]
            or self.fingerprint.legacy_identity_is_incomplete
        ):
            text = "the jaxmmo that stored them did not record all your code"
            return [Change(text, refuses_resume=False)]
        return []


def _setting_changes(old: dict[str, Any], new: dict[str, Any]) -> list[Change]:
    """The differences in settings that prevent a run from resuming.

    Two differences are allowed. The budget may have grown, or be None for a run with a time limit.
    And the algorithm may have another revision, in which case `migration.py` can continue from the
    stored points.
    """
    if "revision" in new["algorithm"]:
        old = old | {"algorithm": old["algorithm"] | {"revision": new["algorithm"]["revision"]}}
    if old["evaluations"] is None or old["evaluations"] <= (new["evaluations"] or math.inf):
        old = old | {"evaluations": new["evaluations"]}
    return list(map(Change, settings.differences(old, new)))
