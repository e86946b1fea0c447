"""Reads the lists of problems, and of algorithms, that studies, sweeps and tuning are given.

An entry is a name, `file.py:name`, an object, or a mapping with a `name`, an optional `label` and
parameters.
"""

from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from jaxmmo import problems
from jaxmmo.algorithms import Algorithm
from jaxmmo.base import checks
from jaxmmo.base.errors import InputError
from jaxmmo.experiments import user_code
from jaxmmo.problems import Problem

Problems = Problem | str | Sequence[Any] | Mapping[str, Any]
"""One problem; or a list of entries; or a mapping from their labels."""


class ListedProblem(NamedTuple):
    """A problem of a study, a sweep or a tuning, with the sizes that the user gave for it."""

    problem: Problem
    evaluations: int | None
    pop_size: int | None

    def configured(self, algorithm: Algorithm, varied_names: Container[str]) -> Algorithm:
        """The algorithm with this problem's population size, if the user gave it one."""
        if self.pop_size is None:
            return algorithm
        if "pop_size" in varied_names:
            raise InputError(f"pop_size is varied, so {self.problem.name} cannot have its own")
        return algorithm.replace(pop_size=self.pop_size)


@contextmanager
def errors_prefixed_with(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def label_of(problem: Problem) -> str:
    """A problem's default label: its name, and the parameters that differ from their defaults.

    Multi-polygon problems are labelled as in the published tables.
    """
    name, parameters = (problem.reference and problem.reference.recipe) or ("", {})
    if name == problem.name == "multi-polygon":
        return f"{name} (M={problem.n_obj} D={problem.n_var})"
    changed = [f"{k}={v}" for k, v in parameters.items() if v != problems.parameters(name)[k]]
    return f"{problem.name} ({' '.join(changed)})" if changed else problem.name


def entries(
    description: Mapping[str, Any], key: str
) -> Iterator[tuple[str, Any, Any, dict[str, Any]]]:
    """For each problem or algorithm that is listed under `key`, yields its position (for messages),
    its label, its name or object, and its other keys."""
    listed = description.get(key)
    if not isinstance(listed, list | tuple | Mapping) or not listed:
        raise InputError(f"{key} must be a list with at least one entry; got {listed!r}")
    pairs = listed.items() if isinstance(listed, Mapping) else ((None, entry) for entry in listed)
    for i, (label, entry) in enumerate(pairs):
        fields = dict(entry) if isinstance(entry, Mapping) else {"name": entry}
        if "name" not in fields:
            raise InputError(f"{key}[{i}] has no key 'name'; its keys are {', '.join(fields)}")
        yield f"{key}[{i}]", fields.pop("label", label), fields.pop("name"), fields


def add_unique(table: dict[str, Any], label: Any, value: Any) -> None:
    if str(label) in table:
        raise InputError(f"{label!r} is listed twice: give each a different `label`")
    table[str(label)] = value


def listed_problems(
    description: Mapping[str, Any], base: Path = Path()
) -> dict[str, ListedProblem]:
    """The `problems` of a description by label. Its `evaluations` and `pop_size` are defaults."""
    listed: dict[str, ListedProblem] = {}
    for position, label, name, parameters in entries(description, "problems"):
        sizes = {
            key: parameters.pop(key, description.get(key)) for key in ("evaluations", "pop_size")
        }
        with errors_prefixed_with(position):
            if isinstance(name, str) and ".py" not in name:
                checks.keywords(
                    "key",
                    parameters,
                    {*problems.parameters(name), *sizes, "label", "n_obj", "n_var"},
                )
            problem = user_code.problem(name, base, **parameters)
            add_unique(listed, label or label_of(problem), ListedProblem(problem, **sizes))
    return listed


def problem_list(given: Problems, evaluations: int | None) -> dict[str, ListedProblem]:
    """The problems of a sweep or a tuning by label. `evaluations` is the default budget."""
    is_one = not isinstance(given, list | tuple | Mapping)
    return listed_problems({"problems": [given] if is_one else given, "evaluations": evaluations})
