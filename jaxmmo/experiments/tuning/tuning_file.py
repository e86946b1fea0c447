"""Turns the TOML file of `jaxmmo tune` into the arguments of `tune`."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from jaxmmo.base import checks
from jaxmmo.base.errors import InputError
from jaxmmo.experiments import study_file, user_code
from jaxmmo.experiments.problem_lists import entries, errors_prefixed_with, listed_problems
from jaxmmo.problems.variables import Choice, Integer, Real

_REQUIRED_KEYS = "problems", "algorithm", "space"
_OPTIONAL_KEYS = (
    *("evaluations", "runs", "metric", "seed", "test", "test_seeds", "max_shapes"),
    "reference_point",
)
_OPTIONS_BY_KIND = {"real": ["log"], "integer": [], "choice": ["ordered"]}
_EXAMPLE = "{ real = [1, 100], log = true }, { integer = [1, 8] } or { choice = [10, 20] }"


def _range(entry: Mapping[str, Any]) -> Real | Integer | Choice:
    kind = next(kind for kind in _OPTIONS_BY_KIND if kind in entry)
    options = {key: value for key, value in entry.items() if key != kind}
    checks.keywords(f"option of {kind}", options, _OPTIONS_BY_KIND[kind])
    if not all(isinstance(value, bool) for value in options.values()):
        raise InputError(f"{', '.join(options)} must be true or false")
    if kind == "choice":
        return Choice(entry[kind], **options)
    if not isinstance(entry[kind], list) or len(entry[kind]) != 2:
        raise InputError(f"{kind} must be [lower, upper]; got {entry[kind]!r}")
    return (Real if kind == "real" else Integer)(*entry[kind], **options)


def _ranges(table: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, Any]]:
    """The ranges by their dotted names. TOML reads such a name as nested tables."""
    position = ".".join(("space", *path))
    if not isinstance(table, Mapping) or not table:
        raise InputError(f"{position} must be a table. A range is like {_EXAMPLE}; got {table!r}")
    if path and not table.keys().isdisjoint(_OPTIONS_BY_KIND):
        with errors_prefixed_with(position):
            yield ".".join(path), _range(table)
        return
    for name, inner in table.items():
        yield from _ranges(inner, (*path, name))


def _problems(listed: Any, base: Path) -> dict[str, dict[str, Any]]:
    """The entries by label, with users' files loaded from the folder of the TOML file."""
    loaded = listed_problems({"problems": [listed] if isinstance(listed, str) else listed}, base)
    return {
        label: {"name": problem}
        | ({} if evaluations is None else {"evaluations": evaluations})
        | ({} if pop_size is None else {"pop_size": pop_size})
        for label, (problem, evaluations, pop_size) in loaded.items()
    }


def arguments(path: Path) -> dict[str, Any]:
    """Reads the file, and checks its keys. `tune` checks their values."""
    description = study_file.read(path)
    checks.keywords("key", description, [*_REQUIRED_KEYS, *_OPTIONAL_KEYS])
    if missing := [key for key in _REQUIRED_KEYS if key not in description]:
        raise InputError(f"{path} lacks the key {missing[0]!r}")
    description["problems"] = _problems(description["problems"], path.parent)
    if description.get("test"):
        with errors_prefixed_with("test"):
            description["test"] = _problems(description["test"], path.parent)
    ((_, _, name, parameters),) = entries({"algorithm": [description["algorithm"]]}, "algorithm")
    with errors_prefixed_with("algorithm"):
        description["algorithm"] = user_code.algorithm(name, path.parent, **parameters)
    return description | {"space": dict(_ranges(description["space"]))}
