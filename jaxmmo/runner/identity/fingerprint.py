"""Decides whether the code of a run has changed since a checkpoint or a study stored its work.

The problem: equal settings (`settings.py`) do not make two runs equal. The user may have edited
the objective function, a constant that it reads, or an operator of their own algorithm. Reusing
the stored work would then give results for the old code.

The method: a `Fingerprint` of the code is stored with the work, and compared before it is reused.
Each kind of code is identified in its own way:

- The user's JAX code, by the digest of its trace (`base/tracing.py`) and of every leaf.
- Python that JAX cannot trace, such as a black box or a callback, by `base/object_digests.py`.
- Built-in algorithms and problems, by their settings and the algorithm's `revision`. A study
  records their traces too, to notice an edit to jaxmmo's source. Those traces are compared only
  while the versions of JAX and jaxmmo stay the same, since other releases may trace differently.

docs/stored-runs.md gives the resulting rules from the user's point of view.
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
"""A fingerprint as it is stored, in JSON. `Fingerprint.record` lists its keys."""
_CHANGE_MESSAGES = {
    "algorithm": "the algorithm computes something else",
    "problem": "the problem function reads other values, or computes something else",
}
_ABSENT = object()
"""Stands for the digest of a path that does not exist. None means an unidentified value."""
_built_in_traces: dict[Any, tracing.Trace] = {}
"""The traces of built-in algorithms. Their code is fixed, so they are kept for the process."""


class Change(NamedTuple):
    """One way in which the current code differs, or may differ, from that of the stored work.

    Attributes:
        text: A description for the user.
        refuses_resume: Whether a checkpoint is refused. If not, it resumes with a warning, because
            the change is uncertain or may be a bug fix. A study runs again in both cases.
    """

    text: str
    refuses_resume: bool = True


@functools.cache
def _source_digest() -> str:
    """A digest of jaxmmo's source. If it is unchanged, built-in code need not be traced."""
    paths = sorted(Path(__file__).parents[2].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:16]


def _release() -> dict[str, str]:
    return {"JAX": jax.__version__, "jaxmmo": __version__}


class Fingerprint:
    """Identifies the code of a problem and an algorithm. Each digest is computed when it is needed.

    Store `record()` before a run, and update it with `with_state` afterwards. To reuse the work
    later, build a new fingerprint and call `changes` on the stored record.

    In the methods, a `component` is either "algorithm" or "problem".

    Args:
        problem: The problem of the run.
        algorithm: The algorithm of the run.
        metrics: The user's functions whose values are stored with the run, by label.
        traces: A cache of the traces of users' algorithms, which fingerprints may share. It must
            not outlive the user's call to jaxmmo, or it would hide later edits.

    Attributes:
        is_user_code: For each component, whether it is JAX code that the user wrote. It is false
            for a black box, which is covered by `objects`.
    """

    def __init__(
        self,
        problem: Problem,
        algorithm: Algorithm,
        metrics: Mapping[str, Any] | None = None,
        traces: dict[Any, tracing.Trace] | None = None,
    ) -> None:
        self.problem, self.algorithm, self.metrics = problem, algorithm, metrics or {}
        is_built_in_problem = problem.reference and problem.reference.recipe
        self.is_user_code = {
            "algorithm": has_user_code(algorithm),
            "problem": not (problem.is_black_box or is_built_in_problem),
        }
        self._user_components = [name for name, is_user in self.is_user_code.items() if is_user]
        self._user_algorithm_traces = {} if traces is None else traces
        self._traces_by_component: dict[str, list[tracing.Trace]] = {}

    def _traces(self, component: str) -> list[tracing.Trace]:
        """The one trace of the algorithm, or a trace for each of the problem's JAX functions."""
        if component not in self._traces_by_component:
            if component == "problem":
                traces = views.traces(self.problem)
            else:
                is_user = self.is_user_code[component]
                cache = self._user_algorithm_traces if is_user else _built_in_traces
                traces = [algorithm_trace.cached_trace(self.algorithm, self.problem, cache)]
            self._traces_by_component[component] = traces
        return self._traces_by_component[component]

    def program_digest(self, component: str) -> str:
        """The digest of a component's traces, and of the values that they are called with.

        Those values are the algorithm's leaves, or the problem's `data`. For a problem, the
        structure of its outputs counts too, since that tells objectives from constraints.
        """
        traces = self._traces(component)
        if component == "algorithm":
            arguments: Any = self.algorithm
            structures = []
        else:
            arguments = self.problem.data
            structures = [str(jax.tree.structure(trace.shapes)) for trace in traces]
        leaves = list(map(array_digest, jax.tree.leaves(arguments)))
        return digest([[trace.digest for trace in traces], structures, leaves])

    def _digest_objects(self) -> ObjectDigests:
        """Digests the current state of all the Python that JAX cannot trace.

        The names of the roots are stored, and `_describe_object_change` parses them.
        """
        problem, roots = self.problem, {}
        for i, choice in problem.space.choices() if problem.space else ():
            if choice.holds_objects and problem.is_black_box:
                roots[f"options {i}"] = choice.options
        if problem.is_black_box:
            roots |= {k: vars(problem.fn)[k] for k in ("fn", "constraints", "equalities")}
            wrapped = {"repair": problem.repair_fn, "features": problem.feature_fn}
            roots |= {name: function.fn for name, function in wrapped.items() if function}
        for component in self._user_components:
            callbacks = [value for trace in self._traces(component) for value in trace.opaque]
            roots |= {f"{component} callback {i}": value for i, value in enumerate(callbacks)}
        roots |= {f"metric {label}": m for label, m in self.metrics.items() if callable(m)}
        return ObjectDigests({path: value for path, value in roots.items() if value is not None})

    @functools.cached_property
    def objects(self) -> ObjectDigests:
        """The digests of the Python that cannot be traced. They are cached before the run."""
        return self._digest_objects()

    @property
    def _is_unnamed_pymoo_problem(self) -> bool:
        """The default name of a pymoo problem is only its class, which many problems share."""
        is_pymoo = isinstance(getattr(self.problem.fn, "fn", None), PymooFunction)
        return is_pymoo and not views.is_named(self.problem)

    @property
    def legacy_identity_is_incomplete(self) -> bool:
        """Whether jaxmmo 0.1 recorded too little of this problem to notice a change in it.

        It identified these by little more than their class: options that are objects, a pymoo
        problem with no name, and a problem that `problems.mmdmp` built from the user's places.
        """
        has_options = any(path.startswith("options") for path in self.objects.digests)
        is_map_problem = self.is_user_code["problem"] and self.problem.reference is not None
        return has_options or self._is_unnamed_pymoo_problem or is_map_problem

    def record(self, include_built_in: bool = False) -> Record:
        """The fingerprint in the form that is stored.

        Args:
            include_built_in: Whether to trace built-in code too, so that an edit to jaxmmo is
                noticed.

        Returns:
            A dict with these keys:

            - `release`: the versions of JAX and jaxmmo.
            - `source`: the digest of jaxmmo's source.
            - `user_code`: the components that are the user's JAX code.
            - `programs`: the `program_digest` of each component that was traced.
            - `objects`: the digests of the Python that cannot be traced, by path.
            - `state`: the paths that are left out of comparisons. `with_state` fills it in.
        """
        traced = self.is_user_code if include_built_in else self._user_components
        return {
            "release": _release(),
            "source": _source_digest(),
            "user_code": list(self._user_components),
            "programs": {component: self.program_digest(component) for component in traced},
            "objects": self.objects.digests,
            "state": [],
        }

    def with_state(self, stored: Record) -> Record:
        """Returns the record with the paths that have changed during the run added to `state`.

        A value that the function changes by itself, such as a count of calls or a cache, is its
        internal state and not an edit by the user. It is left out of all later comparisons.
        """
        before = self.objects.digests
        after = self._digest_objects().digests if before else {}
        changed = {path for path in {*before, *after} if _differs(before, after, path)}
        # A path stands for all that is below it, so a child of a changed path need not be listed.
        outermost = {path for path in changed if path.rpartition("/")[0] not in changed}
        return stored | {"state": sorted(outermost.union(stored["state"]))}

    def changes(self, stored: Record) -> list[Change]:
        """Lists how the code differs from a stored record. If it is empty, the work is reusable."""
        programs = [self._program_change(component, stored) for component in self.is_user_code]
        return [*filter(None, programs), *self._object_changes(stored)]

    def _program_change(self, component: str, stored: Record) -> Change | None:
        """Compares a component's traced program with the stored one."""
        release = _release()
        upgraded = [name for name in release if stored["release"][name] != release[name]]
        source_changed = stored["source"] != _source_digest()
        stored_digest = stored["programs"].get(component)

        is_built_in = not (self.is_user_code[component] or component in stored["user_code"])
        if is_built_in:
            may_be_edited = stored_digest and source_changed and not upgraded
            if may_be_edited and stored_digest != self.program_digest(component):
                return Change(f"jaxmmo's own code for the {component} was edited")
            return None

        if stored_digest == self.program_digest(component):
            return None
        if upgraded or source_changed:  # The user's code may be the same, but traced differently.
            library = upgraded[0] if upgraded else "jaxmmo"
            text = f"{library} has changed, so the {component} cannot be compared"
            return Change(text, refuses_resume=False)
        return Change(_CHANGE_MESSAGES[component])

    def _object_changes(self, stored: Record) -> Iterator[Change]:
        """Compares the untraced Python with its record, and yields each root's first change."""
        old, new, state = stored["objects"], self.objects.digests, set(stored["state"])
        reported_roots = set()
        for path in {**new, **old}:
            root = path.partition("/")[0]
            if root in reported_roots or _is_within(path, state):
                continue
            name = self.objects.names.get(path, root)
            if _differs(old, new, path):
                yield self._describe_object_change(root, name)
            elif new[path] is None and not views.is_named(self.problem):
                advice = "; give the problem a name= to have it left out of comparisons"
                yield Change(f"{name!r} cannot be identified{advice}", refuses_resume=False)
            else:
                continue
            reported_roots.add(root)

    def _describe_object_change(self, root: str, name: str) -> Change:
        """The change for a value with this name, below one of the roots of `_digest_objects`."""
        kind, _, label = root.partition(" ")
        if kind == "options":
            choice = dict(self.problem.space.choices())[int(label)]  # type: ignore[union-attr]
            text = f"the options of {self.problem.variables[int(label)]!r} are other objects"
            return Change(text, refuses_resume=not choice.labels_are_names)
        if kind == "metric":
            return Change(f"the metric {label!r} has changed, in {name!r}")
        # An edit to a black box may be a bug fix, so its run may resume. With an unnamed pymoo
        # problem, the settings cannot show that it is still the same problem.
        owner = "algorithm" if kind == "algorithm" else "problem"
        text = f"the {owner}'s code has changed, in {name!r}"
        return Change(text, refuses_resume=self._is_unnamed_pymoo_problem)


def _differs(old: Mapping[str, str | None], new: Mapping[str, str | None], path: str) -> bool:
    return old.get(path, _ABSENT) != new.get(path, _ABSENT)


def _is_within(path: str, ancestors: set[str]) -> bool:
    """Whether a path is one of these paths, or is below one of them."""
    steps = path.split("/")
    return any("/".join(steps[: n + 1]) in ancestors for n in range(len(steps)))
