"""Turns a study's description, in TOML or Python, into cells, and checks it before
anything runs."""

import codecs
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from jaxmmo import problems
from jaxmmo.base import checks
from jaxmmo.base.errors import InputError
from jaxmmo.experiments import published, user_code
from jaxmmo.experiments.store import Cell
from jaxmmo.metrics import scores
from jaxmmo.problems import Problem
from jaxmmo.runner.arguments import checked_budget, seed_array

KEYS = (
    *("problems", "algorithms", "seeds", "evaluations", "pop_size", "history"),
    *("metrics", "baseline", "holm", "published", "reference_point"),
)
"""The keys that a description may have."""


def read(path: Path) -> dict[str, Any]:
    """Reads a TOML file that is encoded as UTF-8 or UTF-16."""
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    raw = path.read_bytes()
    is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return tomllib.loads(raw.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text: save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None


@contextmanager
def _errors_prefixed_with(key: str) -> Iterator[None]:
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


def _entries(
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


def _point_as_json(point: Any) -> dict[str, float] | list[float] | float:
    is_by_name = isinstance(point, Mapping)
    return (
        {k: float(v) for k, v in point.items()} if is_by_name else np.asarray(point, float).tolist()
    )


def _add_unique(table: dict[str, Any], label: Any, value: Any) -> None:
    if str(label) in table:
        raise InputError(f"{label!r} is listed twice: give each a different `label`")
    table[str(label)] = value


def _history_interval(history: int | None) -> int | None:
    if history in (None, False):
        return None
    return checks.whole_number("history", 10 if history is True else history)


def cells_and_options(
    description: Mapping[str, Any], base: Path
) -> tuple[list[Cell], dict[str, Any]]:
    """The cells of a study, and the options of its report. Users' files are looked for in `base`.

    The options are `metrics` (names or functions, by label), `baseline` (an algorithm's label),
    `holm`, `published` (a table's name, or None) and, if it was given, `reference_point`.
    """
    checks.keywords("key", description, KEYS)
    seeds = seed_array(description.get("seeds", 30)).tolist()
    history = _history_interval(description.get("history"))
    rows: dict[str, Any] = {}
    for position, label, name, parameters in _entries(description, "problems"):
        sizes = {
            key: parameters.pop(key, description.get(key)) for key in ("evaluations", "pop_size")
        }
        with _errors_prefixed_with(position):
            if isinstance(name, str) and ".py" not in name:
                checks.keywords(
                    "key",
                    parameters,
                    {*problems.parameters(name), *sizes, "label", "n_obj", "n_var"},
                )
            problem = user_code.problem(name, base, **parameters)
            _add_unique(rows, label or label_of(problem), (problem, sizes))
    columns: dict[str, Any] = {}
    for position, label, name, parameters in _entries(description, "algorithms"):
        with _errors_prefixed_with(position):
            algorithm = user_code.algorithm(name, base, **parameters)
            default_label = name if isinstance(name, str) and ".py" not in name else algorithm.title
            has_pop_size = "pop_size" in parameters
            _add_unique(columns, label or default_label, (algorithm, has_pop_size))
    cells = []
    for row, (problem, sizes) in rows.items():
        for column, (algorithm, has_pop_size) in columns.items():
            with _errors_prefixed_with(f"{column} on {row}"):
                if sizes["pop_size"] is not None and not has_pop_size:
                    algorithm = algorithm.replace(pop_size=sizes["pop_size"])
                evaluations = checked_budget(problem, algorithm, sizes["evaluations"], len(seeds))
            cells.append(Cell(row, column, problem, algorithm, evaluations, seeds, history))
    known = [
        m for m in ("igdx", "igd") if all(scores.supports_metric(p, m) for p, _ in rows.values())
    ]
    metrics = description.get("metrics", known or ("hypervolume",))
    with _errors_prefixed_with("metrics"):
        if not isinstance(metrics, str | list | tuple | Mapping) or not metrics:
            raise InputError(f"give a list of names; got {metrics!r}")
        for problem, _ in rows.values():
            metrics = scores.Scorer(problem, metrics).metrics
    points = [
        scores.Scorer(p, (), point=description.get("reference_point")).point
        for p, _ in rows.values()
    ]
    if not isinstance(description.get("holm", False), bool):
        raise InputError(f"holm must be true or false; got {description['holm']!r}")
    baseline, source = description.get("baseline", list(columns)[-1]), description.get("published")
    if baseline not in list(columns):
        baseline = checks.choice("baseline", baseline, columns)
    options = {
        "metrics": metrics,
        "baseline": baseline,
        "holm": description.get("holm", False),
        "published": source and checks.choice("published table", source, published.SOURCES),
    }
    if points[0] is not None:
        options["reference_point"] = _point_as_json(description["reference_point"])
    return cells, options
