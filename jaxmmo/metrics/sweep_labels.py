"""Goes through the configurations of a sweep's table, and names them for a legend or an axis."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmmo.base.errors import InputError

if TYPE_CHECKING:
    import xarray

_NOT_PARAMETERS = "problem", "seed", "evaluations", "solution", "objective"
"""The dimensions of a sweep's table that are not those of its grid."""
_MAX_CONFIGURATIONS = 1000


def short_text(value: Any) -> str:
    """A parameter's value as text. A float has at most four digits."""
    return f"{value:.4g}" if isinstance(value, float | np.floating) else str(value)


def configuration_label(values: "xarray.DataArray", position: Mapping[Any, int]) -> str:
    """A text such as "eta_c=5, slots=2", for an index along each of some dimensions."""
    parts = []
    for dim, index in position.items():
        # A list of configurations has a coordinate along "config" for each of its parameters.
        if values.sizes[dim] == 1 < len(position):
            continue  # It tells no configurations apart.
        listed = [k for k, v in values.coords.items() if dim == "config" != k and v.dims == (dim,)]
        for name in listed or [dim]:
            if (text := short_text(values[name].values[index])) != "nan":
                parts.append(text if name == "problem" else f"{name}={text}")
    return ", ".join(parts)


def by_configuration(
    values: "xarray.DataArray", default_label: str
) -> Iterator[tuple[str, dict[Any, int]]]:
    """The label of each configuration, and its index along each dimension of the grid."""
    dims = [dim for dim in values.dims if dim not in _NOT_PARAMETERS]
    shape, seen = [values.sizes[dim] for dim in dims], set()
    if (count := np.prod(shape)) > _MAX_CONFIGURATIONS:
        raise InputError(f"the table has {count:,} configurations: select some with .sel or .isel")
    for number, indices in enumerate(np.ndindex(*shape)):
        position = dict(zip(dims, indices, strict=True))
        label = configuration_label(values, position) or default_label
        yield f"{label} ({number})" if label in seen else label, position
        seen.add(label)


def by_problem(table: "xarray.Dataset") -> dict[str, "xarray.Dataset"]:
    """The part of the table for each of its problems."""
    if "problem" in table.dims:
        return {str(name): table.sel(problem=name) for name in table["problem"].values}
    is_selected = "problem" in table.coords
    return {str(table["problem"].item() if is_selected else table.attrs.get("problem", "")): table}
