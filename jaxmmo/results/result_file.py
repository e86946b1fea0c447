"""The layout of a saved result: from a `Result` to a header and named arrays, and back.

docs/architecture.md describes each version of the format, under "Stored formats".
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmmo import problems
from jaxmmo.base import files
from jaxmmo.problems import Problem, arguments
from jaxmmo.problems.design_functions import FeatureScale
from jaxmmo.problems.space import Space
from jaxmmo.results.log import Log

if TYPE_CHECKING:
    from jaxmmo.results.result import Result

ARRAY_FIELDS = (
    "x",
    "f",
    "mask",
    "violation",
    "seeds",
    "evaluations",
    "failures",
    "stops",
    "subsets",
)
"""The fields of `Result` that are stored as arrays, under the same names."""
OPTIONAL_FIELDS = "standard_error", "samples", "features"
"""The array fields that are None for most problems. They are stored only where they are not."""
_HEADER_FIELDS = ("settings", "versions", "compile_seconds", "run_seconds")
"""The fields of `Result` that are stored in the JSON header."""


def contents_of(result: "Result") -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and the arrays of a result's file."""
    arrays = {name: getattr(result, name) for name in ARRAY_FIELDS}
    arrays |= {k: v for k in OPTIONAL_FIELDS if (v := getattr(result, k)) is not None}
    arrays |= {f"history/{name}": rows for name, rows in result.history.items()}
    arrays |= {f"extras/{i}": rows for i, rows in enumerate(result.extras.values())}
    if result.problem.feature_scale is not None:
        arrays |= {
            f"feature_scale/{k}": v for k, v in result.problem.feature_scale._asdict().items()
        }
    header = {name: getattr(result, name) for name in _HEADER_FIELDS}
    header |= {"extras": list(result.extras), "logs": {}}
    for run in np.flatnonzero(result.logs != None):  # noqa: E711
        columns, header["logs"][str(run)] = result.logs.flat[run].to_stored()
        arrays |= {f"log/{run}/{name}": values for name, values in columns.items()}
    return header, arrays


def fields_of(header: Mapping[str, Any], arrays: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `Result`, from the contents of a file of any version.

    A field that an older version lacks is None, and `Result` fills it in. A damaged file raises a
    KeyError or a TypeError.
    """
    if header["version"] == 1:
        header = {**header, "extras": [], "logs": {}}
        arrays = arrays | {"stops": None}
    if header["version"] < 3:
        arrays = arrays | {"subsets": None}
    fields = {name: arrays[name] for name in ARRAY_FIELDS}
    fields |= {name: arrays.get(name) for name in OPTIONAL_FIELDS}
    fields |= {name: header[name] for name in _HEADER_FIELDS}
    logs = np.full(arrays["seeds"].shape, None)
    for run, json_part in header["logs"].items():
        logs.flat[int(run)] = Log.from_stored(files.with_prefix(arrays, f"log/{run}/"), json_part)
    problem = _restore_problem(header["settings"]["problem"])
    if scale := files.with_prefix(arrays, "feature_scale/"):
        problem = problem.unchecked(feature_scale=FeatureScale(**scale))
    return fields | {
        "history": files.with_prefix(arrays, "history/"),
        "problem": problem,
        "logs": logs,
        "extras": {name: arrays[f"extras/{i}"] for i, name in enumerate(header["extras"])},
    }


def _restore_problem(stored: dict[str, Any]) -> Problem:
    """Rebuilds a built-in problem. A user's problem comes back as a black box with no function."""
    if stored["recipe"]:
        name, parameters = stored["recipe"][0], stored["recipe"][1]
        return problems.get(name, **parameters).replace(name=stored["name"])
    labels = {k: stored[k] for k in ("name", "variables", "objectives", "maximize", "integer")}
    placeholder = Problem.black_box(
        None, [0] * len(stored["lower"]), 1, n_obj=len(labels["objectives"]), **labels
    )
    box: dict[str, Any] = {k: np.array(stored[k]) for k in ("lower", "upper")}
    binary = arguments.binary_axes(box["lower"], box["upper"], stored["integer"])
    box["axis_kinds"] = placeholder.encoding.box._replace(binary=binary)[3:]
    if "space" in stored:
        box["space"] = Space.from_description(stored["space"], stored.get("nesting"))
    return placeholder.unchecked(n_con=int(stored["constrained"]), noisy="noisy" in stored, **box)
