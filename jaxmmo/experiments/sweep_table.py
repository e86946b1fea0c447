"""The Dataset that `sweep` returns, and how it is saved to and read from NetCDF."""

import re
from pathlib import Path
from typing import Any

import xarray

from jaxmmo.base import files
from jaxmmo.base.errors import InputError


class Table(xarray.Dataset):
    """A Dataset that can be saved whatever its metrics are called.

    NetCDF does not allow a name such as 1/PSP. It is stored as 1_over_PSP, with the original name
    in the attribute `long_name`.
    """

    __slots__ = ()

    def to_netcdf(self, path: Any = None, *args: Any, **options: Any) -> Any:
        """Saves the table as `xarray.Dataset.to_netcdf` does, under names that NetCDF allows."""
        stored = xarray.Dataset(coords=self.coords, attrs=self.attrs)
        for name, values in self.data_vars.items():
            legal = re.sub(r"^\W|[\x00-\x1f\x7f]|\s$|^$", "_", str(name).replace("/", "_over_"))
            while legal != name and (legal in self.variables or legal in stored.variables):
                legal += "_"
            stored[legal] = values if legal == name else values.assign_attrs(long_name=name)
        return stored.to_netcdf(path, *args, **options)


def read(path: Path) -> Table:
    """Loads a saved sweep, and restores the original names of its metrics."""
    try:
        dataset = xarray.load_dataset(path)
    except Exception as error:
        raise InputError(
            f"{path} is damaged, or is not NetCDF: {str(error).splitlines()[0]}"
        ) from None
    files.check_format(
        path, "sweep", {**dataset.attrs, "version": int(dataset.attrs.get("version", 0))}
    )
    variables = {v.attrs.get("long_name", name): v for name, v in dataset.data_vars.items()}
    return Table(variables, dataset.coords, dataset.attrs)
