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
