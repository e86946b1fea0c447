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
    optional = {k: v for k in OPTIONAL_FIELDS if (v := getattr(result, k)) is not None}
    arrays |= optional
    arrays |= {f"history/{name}": rows for name, rows in result.history.items()}
    arrays |= {f"extras/{i}": rows for i, rows in enumerate(result.extras.values())}
    if result.problem.feature_scale is not None:
        arrays |= {
            f"feature_scale/{k}": v for k, v in result.problem.feature_scale._asdict().items()
        }
    header = {name: getattr(result, name) for name in _HEADER_FIELDS}
    header |= {"extras": list(result.extras), "optional": list(optional), "logs": {}}
    for run in np.flatnonzero(result.logs != None):  # noqa: E711
        columns, header["logs"][str(run)] = result.logs.flat[run].to_stored()
        arrays |= {f"log/{run}/{name}": values for name, values in columns.items()}
    return header, arrays


def fields_of(header: Mapping[str, Any], arrays: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `Result`, from the contents of a file of any version.

    A field that an older version lacks is None, and `Result` fills it in. A damaged file raises a
    KeyError or a TypeError, whose message says what the file lacks.
    """
    if header["version"] == 1:
        header = {**header, "extras": [], "logs": {}}
        arrays = arrays | {"stops": None}
    if header["version"] < 3:
        arrays = arrays | {"subsets": None}
    if header["version"] < 4:
        header = {**header, "optional": []}
    fields = {name: arrays[name] for name in ARRAY_FIELDS}
    fields |= _optional_fields(header["optional"], arrays)
    fields |= {name: header[name] for name in _HEADER_FIELDS}
    logs = np.full(arrays["seeds"].shape, None)
    for run, json_part in header["logs"].items():
        logs.flat[int(run)] = Log.from_stored(files.with_prefix(arrays, f"log/{run}/"), json_part)
    problem = _restore_problem(header["settings"]["problem"])
    if fields["features"] is not None:
        problem = problem.unchecked(feature_scale=_feature_scale(arrays))
    return fields | {
        "history": files.with_prefix(arrays, "history/"),
        "problem": problem,
        "logs": logs,
        "extras": {name: arrays[f"extras/{i}"] for i, name in enumerate(header["extras"])},
    }


def _numbers(arrays: Mapping[str, np.ndarray], name: str, shape: tuple[int, ...]) -> np.ndarray:
    """A stored array, which must hold numbers and have this shape."""
    if arrays[name].shape != shape or arrays[name].dtype.kind not in "biuf":
        raise TypeError(f"{name!r} as numbers of shape {shape}")
    return arrays[name]


def _optional_fields(stored: list[str], arrays: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """The `OPTIONAL_FIELDS`, of which the header lists those that are `stored`."""
    fields: dict[str, Any] = dict.fromkeys(OPTIONAL_FIELDS)
    rows = arrays["mask"].shape
    if "standard_error" in stored or "samples" in stored:
        fields["standard_error"] = _numbers(arrays, "standard_error", arrays["f"].shape)
        fields["samples"] = _numbers(arrays, "samples", rows)
        if (fields["standard_error"] < 0).any() or not (fields["samples"] >= 0).all():
            raise TypeError("standard errors and numbers of samples that are at least 0")
    if "features" in stored:
        fields["features"] = _numbers(arrays, "features", (*rows, *arrays["features"].shape[-1:]))
    return fields


def _feature_scale(arrays: Mapping[str, np.ndarray]) -> FeatureScale:
    lowest = _numbers(arrays, "feature_scale/lowest", arrays["features"].shape[-1:])
    span = _numbers(arrays, "feature_scale/span", ())
    if not (np.isfinite(lowest).all() and span > 0):
        raise TypeError("a valid scale for its features")
    return FeatureScale(lowest, span)


def _restore_space(stored: Mapping[str, Any]) -> Space:
    try:
        space = Space.from_description(stored["space"], stored.get("nesting"))
    except (KeyError, TypeError, ValueError, RecursionError) as error:
        raise TypeError(f"a valid description of its space ({error})") from None
    if list(space.names) != stored["variables"]:
        raise TypeError("a description of its space that matches its variables")
    return space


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
        box["space"] = _restore_space(stored)
    return placeholder.unchecked(n_con=int(stored["constrained"]), noisy="noisy" in stored, **box)
