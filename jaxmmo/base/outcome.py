"""`Outcome`, which a problem's function may return to give constraints and extra outputs.

Worker processes import this module, so it must not import JAX.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any


@dataclasses.dataclass(frozen=True)
class Outcome:
    """The objectives, constraints and other outputs of one call of your function.

    Return one when a single computation gives more than the objectives. It works for both JAX
    functions and black boxes.

    Attributes:
        f: The objective values.
        g: The values of the inequality constraints. Each is satisfied when it is at most 0.
        h: The values of the equality constraints. Each is satisfied when it is within the
            problem's `tolerance` of 0.
        extras: Further outputs by name. They are not optimised, and they appear in tables.

    Examples:
        >>> def beam(x):
        ...     area = x[0] * x[1]
        ...     return mmo.Outcome(f=[area, 1 / x[1]], g=[area - 6], extras={"area": area})
        >>> beam([2.0, 4.0]).g
        [2.0]
        >>> problem = mmo.Problem.black_box(beam, [1, 1], [5, 5], n_obj=2)
        >>> problem.evaluate([2.0, 4.0]).tolist()
        [8.0, 0.25]
    """

    f: Any
    g: Any = None
    h: Any = None
    extras: Mapping[str, Any] | None = None


def to_json_value(value: Any) -> Any:
    """Converts an extra output to values that JSON can hold. Any other object becomes its `str`."""
    if value is None or type(value) in (str, int, float, bool):
        return value
    if isinstance(value, Mapping):
        return {str(key): to_json_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_json_value(item) for item in value]
    if hasattr(value, "__array__"):
        import numpy as np

        array = np.asarray(value)
        if array.dtype.kind in "biufU":
            return array.tolist()
        return to_json_value(list(array)) if array.ndim else str(value)
    return str(value)
