"""Describes a black box, which is a function that JAX cannot trace, and how it is to be called."""

import dataclasses
from collections.abc import Callable
from typing import Any

from jaxmmo.base import checks, executors
from jaxmmo.base.errors import InputError

Function = Callable[..., Any] | None
MAX_WORKERS = 1024
"""The largest value of `workers=`."""


@dataclasses.dataclass(frozen=True, eq=False)
class BlackBox:
    """The validated arguments of `Problem.black_box`, which describes them.

    It is a static field of `Problem`. Two that have no function are equal if they have the same
    number of objectives, so that all such problems can share the algorithm's compiled programs.
    """

    fn: Function
    n_obj: int
    constraints: Function = None
    equalities: Function = None
    batch: bool = False
    executor: Any = None
    workers: int | None = None
    timeout: float | None = None
    on_error: str = "raise"
    noisy: bool = False
    precheck: bool = False
    repeatable: bool | None = None
    joint: bool = False
    """Whether `fn` is known to return constraint values too, as a pymoo problem may."""

    def __post_init__(self) -> None:
        fields = vars(self)
        for what in ("fn", "constraints", "equalities"):
            if not (fields[what] is None or callable(fields[what])):
                raise InputError(f"{what} must be a function; got {fields[what]!r}")
        fields["on_error"] = checks.choice("on_error", self.on_error, ("raise", "skip"))
        if self.workers is not None:
            fields["workers"] = checks.whole_number("workers", self.workers, 1, MAX_WORKERS)
        if self.timeout is not None:
            fields["timeout"] = checks.number("timeout", self.timeout, 1e-3, 4e6)
        if self.executor is not None:
            executors.check_executor(self.executor)
            if self.workers:
                raise InputError("give workers= or executor=, but not both")
            if self.timeout:
                raise InputError(
                    "timeout= needs workers=: a call on your own executor cannot be ended"
                )
        if self.precheck and self.constraints is None and self.equalities is None:
            raise InputError("precheck=True needs a separate constraints= or equalities= function")

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, BlackBox)
            and self.fn is other.fn is None
            and self.n_obj == other.n_obj
        )

    def __hash__(self) -> int:
        return self.n_obj

    @property
    def constrained(self) -> bool:
        """Whether the black box is known to have constraints before it has been called."""
        return self.joint or self.constraints is not None or self.equalities is not None
