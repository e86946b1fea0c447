"""From a study's description, in TOML or Python, to its cells. Every mistake is caught here."""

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


def read(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    raw = path.read_bytes()
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return tomllib.loads(raw.decode("utf-16" if wide else "utf-8-sig"))
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text: save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None


@contextmanager
def _at(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def label_of(problem: Problem) -> str:
    """The name, with what sets it apart; polygons are spelt as in the published tables."""
    name, given = (problem.reference and problem.reference.recipe) or ("", {})
    if name == problem.name == "multi-polygon":
        return f"{name} (M={problem.n_obj} D={problem.n_var})"
    changed = [f"{k}={v}" for k, v in given.items() if v != problems.parameters(name)[k]]
    return f"{problem.name} ({' '.join(changed)})" if changed else problem.name


def _entries(spec: Mapping[str, Any], key: str) -> Iterator[tuple[str, Any, Any, dict[str, Any]]]:
    """Each entry's place, label, name or object, and further keys."""
    listed = spec.get(key)
    if not isinstance(listed, list | tuple | Mapping) or not listed:
        raise InputError(f"{key} must be a list with at least one entry; got {listed!r}")
    pairs = listed.items() if isinstance(listed, Mapping) else ((None, entry) for entry in listed)
    for i, (label, entry) in enumerate(pairs):
        given = dict(entry) if isinstance(entry, Mapping) else {"name": entry}
        if "name" not in given:
            raise InputError(f"{key}[{i}] has no key 'name'; its keys are {', '.join(given)}")
        yield f"{key}[{i}]", given.pop("label", label), given.pop("name"), given


def _plain(point: Any) -> Any:
    named = isinstance(point, Mapping)
    return {k: float(v) for k, v in point.items()} if named else np.asarray(point, float).tolist()


def _add(table: dict[str, Any], label: Any, value: Any) -> None:
    if str(label) in table:
        raise InputError(f"{label!r} is listed twice: give each a different `label`")
    table[str(label)] = value


def cells_and_options(spec: Mapping[str, Any], base: Path) -> tuple[list[Cell], dict[str, Any]]:
    checks.keywords("key", spec, KEYS)
    seeds, every = seed_array(spec.get("seeds", 30)).tolist(), spec.get("history")
    every = (
        None if every in (None, False) else checks.whole("history", 10 if every is True else every)
    )
    rows: dict[str, Any] = {}
    for place, label, name, given in _entries(spec, "problems"):
        sizes = {key: given.pop(key, spec.get(key)) for key in ("evaluations", "pop_size")}
        with _at(place):
            if isinstance(name, str) and ".py" not in name:
                checks.keywords(
                    "key", given, {*problems.parameters(name), *sizes, "label", "n_obj", "n_var"}
                )
            problem = user_code.problem(name, base, **given)
            _add(rows, label or label_of(problem), (problem, sizes))
    columns: dict[str, Any] = {}
    for place, label, name, given in _entries(spec, "algorithms"):
        with _at(place):
            algorithm = user_code.algorithm(name, base, **given)
            usual = name if isinstance(name, str) and ".py" not in name else algorithm.title
            sized = "pop_size" in given
            _add(columns, label or usual, (algorithm, sized))
    cells = []
    for row, (problem, sizes) in rows.items():
        for column, (algorithm, sized) in columns.items():
            with _at(f"{column} on {row}"):
                if sizes["pop_size"] is not None and not sized:
                    algorithm = algorithm.replace(pop_size=sizes["pop_size"])
                evaluations = checked_budget(problem, algorithm, sizes["evaluations"], len(seeds))
            cells.append(Cell(row, column, problem, algorithm, evaluations, seeds, every))
    known = [m for m in ("igdx", "igd") if all(scores.knows(p, m) for p, _ in rows.values())]
    metrics = spec.get("metrics", known or ("hypervolume",))
    with _at("metrics"):
        if not isinstance(metrics, str | list | tuple | Mapping) or not metrics:
            raise InputError(f"give a list of names; got {metrics!r}")
        for problem, _ in rows.values():
            metrics = scores.Scorer(problem, metrics).metrics
    points = [
        scores.Scorer(p, (), point=spec.get("reference_point")).point for p, _ in rows.values()
    ]
    if not isinstance(spec.get("holm", False), bool):
        raise InputError(f"holm must be true or false; got {spec['holm']!r}")
    baseline, source = spec.get("baseline", list(columns)[-1]), spec.get("published")
    return cells, {
        "metrics": metrics,
        "baseline": baseline
        if baseline in list(columns)
        else checks.choice("baseline", baseline, columns),
        "holm": spec.get("holm", False),
        "published": source and checks.choice("published table", source, published.SOURCES),
    } | ({} if points[0] is None else {"reference_point": _plain(spec["reference_point"])})
