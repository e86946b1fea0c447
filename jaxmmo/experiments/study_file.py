"""Turns a study's description, in TOML or Python, into cells, and checks it before
anything runs."""

import codecs
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxmmo.base import checks
from jaxmmo.base.errors import InputError
from jaxmmo.experiments import published, user_code
from jaxmmo.experiments.problem_lists import (
    add_unique,
    entries,
    errors_prefixed_with,
    listed_problems,
)
from jaxmmo.experiments.score_requests import history_interval
from jaxmmo.experiments.store import Cell
from jaxmmo.metrics import scores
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


def cells_and_options(
    description: Mapping[str, Any], base: Path
) -> tuple[list[Cell], dict[str, Any]]:
    """The cells of a study, and the options of its report. Users' files are looked for in `base`.

    The options are `metrics` (names or functions, by label), `baseline` (an algorithm's label),
    `holm`, `published` (a table's name, or None) and, if it was given, `reference_point`.
    """
    checks.keywords("key", description, KEYS)
    seeds = seed_array(description.get("seeds", 30)).tolist()
    history = history_interval(description.get("history"))
    rows = listed_problems(description, base)
    columns: dict[str, Any] = {}
    for position, label, name, parameters in entries(description, "algorithms"):
        with errors_prefixed_with(position):
            algorithm = user_code.algorithm(name, base, **parameters)
            default_label = name if isinstance(name, str) and ".py" not in name else algorithm.title
            has_pop_size = "pop_size" in parameters
            add_unique(columns, label or default_label, (algorithm, has_pop_size))
    metrics = description.get("metrics", scores.metrics_for_all([p for p, *_ in rows.values()]))
    with errors_prefixed_with("metrics"):
        if not isinstance(metrics, str | list | tuple | Mapping) or not metrics:
            raise InputError(f"give a list of names; got {metrics!r}")
        for problem, *_ in rows.values():
            metrics = scores.Scorer(problem, metrics).metrics
    named = [name for name in metrics.values() if isinstance(name, str)]
    cells = []
    for row, (problem, evaluations, pop_size) in rows.items():
        for column, (algorithm, has_pop_size) in columns.items():
            with errors_prefixed_with(f"{column} on {row}"):
                if pop_size is not None and not has_pop_size:
                    algorithm = algorithm.replace(pop_size=pop_size)
                budget = checked_budget(problem, algorithm, evaluations, len(seeds))
            cells.append(
                Cell(row, column, problem, algorithm, budget, seeds, history, history_metrics=named)
            )
    points = [
        scores.Scorer(p, (), point=description.get("reference_point")).point
        for p, *_ in rows.values()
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
        options["reference_point"] = scores.point_as_json(description["reference_point"])
    return cells, options
