"""`jaxmmo list`."""

from typing import Annotated, Any

from typer import Argument

from jaxmmo import algorithms, problems
from jaxmmo.base import checks
from jaxmmo.cli.printing import Json, print_columns, print_json
from jaxmmo.runner.identity.settings import describe


def _problem(name: str) -> dict[str, Any]:
    problem = problems.get(name)
    known = problem.has_pareto_set
    return {
        "name": name,
        "variables": problem.n_var,
        "objectives": problem.n_obj,
        "subsets": len(problem.local_subsets) if known else None,
        "local": sum(problem.local_subsets) if known else None,
        "parameters": problems.parameters(name),
    }


def _algorithm(name: str) -> dict[str, Any]:
    parameters = describe(algorithms.get(name))
    return {"name": name, "class": parameters.pop("class"), "parameters": parameters}


def catalogue(
    kind: Annotated[str | None, Argument(help="Only `problems`, or only `algorithms`.")] = None,
    json: Json = False,
) -> None:
    """List the built-in problems and algorithms.

    Example: jaxmmo list algorithms
    """
    kinds = {"problems": (problems.names, _problem), "algorithms": (algorithms.names, _algorithm)}
    wanted = [checks.choice("list", kind, kinds)] if kind else list(kinds)
    found = {key: [kinds[key][1](name) for name in kinds[key][0]()] for key in wanted}
    if json:
        return print_json(found)
    for key, entries in found.items():
        rows = [
            {**entry, "parameters": " ".join(entry["parameters"])}.values() for entry in entries
        ]
        cells = [["?" if value is None else value for value in row] for row in rows]
        print_columns([[key.capitalize(), *list(entries[0])[1:]], *cells])
        print()
