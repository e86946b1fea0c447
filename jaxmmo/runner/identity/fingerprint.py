"""What a run's code computes, recorded beside stored work and compared before that is reused.

JAX code is known by the digest of its trace and by every leaf. Python that JAX cannot trace is
known by `ObjectDigests`. Two traces can only be compared if the same JAX and jaxmmo made them, so
across releases jaxmmo's own algorithms and problems are known by their settings and `revision`.
"""

import functools
import hashlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax

from jaxmmo.algorithms import Algorithm
from jaxmmo.base import tracing
from jaxmmo.base.digests import array_digest, digest
from jaxmmo.base.module import has_user_code
from jaxmmo.base.object_digests import ObjectDigests
from jaxmmo.base.version import __version__
from jaxmmo.problems import Problem, views
from jaxmmo.problems.pymoo import PymooFunction
from jaxmmo.runner.identity import algorithm_trace

Record = dict[str, Any]
_CHANGED = {
    "algorithm": "the algorithm computes something else",
    "problem": "the problem function reads other values, or computes something else",
}
_built_in_traces: dict[Any, tracing.Trace] = {}


class Change(NamedTuple):
    """One way in which the code may differ from that of stored work."""

    text: str
    refuses_resume: bool = True
    """False where a run may go on after a warning: the change is uncertain, or a bug fix."""


@functools.cache
def _source() -> str:
    """A digest of jaxmmo's source. If it is unchanged, built-in code need not be traced."""
    paths = sorted(Path(__file__).parents[2].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:16]


class Fingerprint:
    """The behaviour of an algorithm and a problem. Each part is worked out when first needed.

    Args:
        metrics: The user's functions whose values are stored with the run, by label.
        traces: A cache of algorithms' traces. It must not outlive the call that made it.
    """

    def __init__(
        self,
        problem: Problem,
        algorithm: Algorithm,
        metrics: Mapping[str, Any] | None = None,
        traces: dict[Any, tracing.Trace] | None = None,
    ) -> None:
        self.problem, self.algorithm, self.metrics = problem, algorithm, metrics or {}
        self.is_user_code = {
            "algorithm": has_user_code(algorithm),
            "problem": not (
                problem.is_black_box or (problem.reference and problem.reference.recipe)
            ),
        }
        """Whether each part is JAX code of the user's."""
        self._cache = {} if traces is None else traces
        self._traces: dict[str, list[tracing.Trace]] = {}

    def _traced(self, part: str) -> list[tracing.Trace]:
        if part not in self._traces:
            if part == "problem":
                self._traces[part] = views.traces(self.problem)
            else:
                cache = self._cache if self.is_user_code[part] else _built_in_traces
                self._traces[part] = [algorithm_trace.cached(self.algorithm, self.problem, cache)]
        return self._traces[part]

    def program(self, part: str) -> str:
        """The digest of the part's traces, with the values that they are called with."""
        owner = self.algorithm if part == "algorithm" else self.problem.data
        outputs = [
            str(jax.tree.structure(t.shapes)) for t in self._traced(part) if part == "problem"
        ]
        leaves = list(map(array_digest, jax.tree.leaves(owner)))
        return digest([[trace.digest for trace in self._traced(part)], outputs, leaves])

    def _walk_objects(self) -> ObjectDigests:
        problem, roots = self.problem, {}
        for i, choice in problem.space.choices() if problem.space else ():
            if choice.holds_objects and problem.is_black_box:
                roots[f"options {i}"] = choice.options
        if problem.is_black_box:
            roots |= {k: vars(problem.fn)[k] for k in ("fn", "constraints", "equalities")}
        for part in filter(self.is_user_code.get, self.is_user_code):
            called = [value for trace in self._traced(part) for value in trace.opaque]
            roots |= {f"{part} callback {i}": value for i, value in enumerate(called)}
        roots |= {f"metric {label}": m for label, m in self.metrics.items() if callable(m)}
        return ObjectDigests({path: value for path, value in roots.items() if value is not None})

    @functools.cached_property
    def objects(self) -> ObjectDigests:
        """The Python that cannot be traced, as it is before the run."""
        return self._walk_objects()

    @property
    def _is_pymoo(self) -> bool:
        return isinstance(getattr(self.problem.fn, "fn", None), PymooFunction)

    @property
    def legacy_identity_is_incomplete(self) -> bool:
        """Whether jaxmmo 0.1 knew the problem or its options by little more than their class."""
        has_options = any(path.startswith("options") for path in self.objects.digests)
        is_pymoo = self._is_pymoo and not views.is_named(self.problem)
        is_map_problem = self.is_user_code["problem"] and self.problem.reference is not None
        return has_options or is_pymoo or is_map_problem

    def record(self, built_in_too: bool = False) -> Record:
        """What is stored. With `built_in_too`, an edit to jaxmmo itself will be noticed."""
        parts = [part for part, users in self.is_user_code.items() if users or built_in_too]
        return {
            "release": {"JAX": jax.__version__, "jaxmmo": __version__},
            "source": _source(),
            "user_code": [part for part, users in self.is_user_code.items() if users],
            "programs": {part: self.program(part) for part in parts},
            "objects": self.objects.digests,
            "state": [],
        }

    def with_state(self, stored: Record) -> Record:
        """The record after a run. What the run itself changed, such as a count of calls or a
        cache, is the function's own state. It is not compared from then on."""
        before = self.objects.digests
        after = self._walk_objects().digests if before else {}
        changed = {path for path in {*before, *after} if before.get(path, 0) != after.get(path, 0)}
        outermost = {path for path in changed if path.rpartition("/")[0] not in changed}
        return stored | {"state": sorted(outermost.union(stored["state"]))}

    def changes(self, stored: Record) -> list[Change]:
        """Nothing, if work with this record was done by code that computes the same."""
        found = [self._program_change(part, stored) for part in self.is_user_code]
        return [*filter(None, found), *self._object_changes(stored)]

    def _program_change(self, part: str, stored: Record) -> Change | None:
        now = {"JAX": jax.__version__, "jaxmmo": __version__}
        upgraded = [name for name in now if stored["release"][name] != now[name]]
        edited, then = stored["source"] != _source(), stored["programs"].get(part)
        if not (self.is_user_code[part] or part in stored["user_code"]):
            if then and edited and not upgraded and then != self.program(part):
                return Change(f"jaxmmo's own code for the {part} was edited")
            return None
        if then == self.program(part):
            return None
        if upgraded or edited:
            cause = (upgraded or ["jaxmmo"])[0]
            return Change(f"{cause} has changed, so the {part} cannot be compared", False)
        return Change(_CHANGED[part])

    def _object_changes(self, stored: Record) -> Iterator[Change]:
        then, now, state = stored["objects"], self.objects.digests, set(stored["state"])
        roots = set()
        for path in {**now, **then}:
            steps = path.split("/")
            if steps[0] in roots or any(
                "/".join(steps[: n + 1]) in state for n in range(len(steps))
            ):
                continue
            name = self.objects.names.get(path, steps[0])
            if then.get(path, 0) != now.get(path, 0):
                yield self._object_change(steps[0], name)
            elif now[path] is None and not views.is_named(self.problem):
                advice = "; give the problem a name= to have it skipped"
                yield Change(f"{name!r} cannot be identified{advice}", False)
            else:
                continue
            roots.add(steps[0])

    def _object_change(self, root: str, name: str) -> Change:
        kind, _, which = root.partition(" ")
        if kind == "options":
            choice = dict(self.problem.space.choices())[int(which)]  # type: ignore[union-attr]
            text = f"the options of {self.problem.variables[int(which)]!r} are other objects"
            return Change(text, not choice.labels_are_names)
        if kind == "metric":
            return Change(f"the metric {which!r} has changed, in {name!r}")
        owner = "algorithm" if kind == "algorithm" else "problem"
        # A pymoo problem's default name is only its class, which many problems share.
        return Change(
            f"the {owner}'s code has changed, in {name!r}",
            self._is_pymoo and not views.is_named(self.problem),
        )
