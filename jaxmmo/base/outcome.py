"""`Outcome`. It needs no JAX, since worker processes build it."""

import dataclasses
from collections.abc import Mapping
from typing import Any


@dataclasses.dataclass(frozen=True)
class Outcome:
    """All that one call of your function found.

    Attributes:
        f: The objectives.
        g: Inequalities, each met when it is at most 0.
        h: Equalities, each met when it is within the problem's `tolerance` of 0.
        extras: Further outputs by name. They are not optimised, and appear in tables.
    """

    f: Any
    g: Any = None
    h: Any = None
    extras: Mapping[str, Any] | None = None


def plain(value: Any) -> Any:
    """An extra output as JSON can hold it."""
    if value is None or type(value) in (str, int, float, bool):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "__array__"):
        import numpy as np

        array = np.asarray(value)
        if array.dtype.kind in "biufU":
            return array.tolist()
        return plain(list(array)) if array.ndim else str(value)
    return str(value)
