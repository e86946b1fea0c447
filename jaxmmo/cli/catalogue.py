"""`jaxmmo list`: prints the built-in problems and algorithms."""

from typing import Annotated, Any

from typer import Argument

from jaxmmo import algorithms, problems
from jaxmmo.base import checks
from jaxmmo.cli.options import Json
from jaxmmo.cli.printing import print_columns, print_json
from jaxmmo.runner.identity.settings import describe


def _problem_entry(name: str) -> dict[str, Any]:
    problem = problems.get(name)
    is_known = problem.has_pareto_set
    return {
        "name": name,
        "variables": problem.n_var,
        "objectives": problem.n_obj,
        "subsets": len(problem.local_subsets) if is_known else None,
        "local": sum(problem.local_subsets) if is_known else None,
        "parameters": problems.parameters(name),
    }


def _algorithm_entry(name: str) -> dict[str, Any]:
    parameters = describe(algorithms.get(name))
    return {"name": name, "class": parameters.pop("class"), "parameters": parameters}


def _table_row(entry: dict[str, Any]) -> list[Any]:
    """An entry's cells. Only the names of its parameters are shown, and "?" for what is unknown."""
    cells = entry | {"parameters": " ".join(entry["parameters"])}
    return ["?" if value is None else value for value in cells.values()]


def catalogue(
    kind: Annotated[str | None, Argument(help="Only `problems`, or only `algorithms`.")] = None,
    json: Json = False,
) -> None:
    """List the built-in problems and algorithms.

    Example: jaxmmo list algorithms
    """
    sections = {
        "problems": (problems.names, _problem_entry),
        "algorithms": (algorithms.names, _algorithm_entry),
    }
    listing = {}
    for section in [checks.choice("list", kind, sections)] if kind else sections:
        names, entry_of = sections[section]
        listing[section] = [entry_of(name) for name in names()]
    if json:
        print_json(listing)
        return
    for section, entries in listing.items():
        headings = [section.capitalize(), *list(entries[0])[1:]]
        print_columns([headings, *map(_table_row, entries)])
        print()
