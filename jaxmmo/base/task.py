"""`Task`: one call of a black box's functions, in this process or in a worker.

Worker processes import this module, so it must not import JAX.
"""

import dataclasses
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from jaxmmo.base.outcome import Outcome, to_json_value


class TaskResult(NamedTuple):
    """The result of calling a `Task`.

    Attributes:
        values: What each function returned. It is empty if the call failed.
        seconds: How long the call took.
        error: Why the call failed, or None. It is text, because not every exception can be pickled.
    """

    values: Sequence[Any]
    seconds: float
    error: str | None = None


def describe_error(error: BaseException) -> str:
    """An exception as text. For a failed subprocess, it ends with the last line of its stderr."""
    stderr = getattr(error, "stderr", None)
    stderr = stderr.decode(errors="replace") if isinstance(stderr, bytes) else stderr
    last_line = stderr.strip().rpartition("\n")[2] if isinstance(stderr, str) else ""
    return f"{type(error).__name__}: {error} {last_line}".strip()


def _writable_copy(design: Any) -> Any:
    """Copies the arrays of a design, so that a function may change its argument in place."""
    if isinstance(design, dict):
        return {
            k: v.copy() if hasattr(v, "__array__") and hasattr(v, "copy") else v
            for k, v in design.items()
        }
    return design.copy()


@dataclasses.dataclass(frozen=True)
class Call:
    """The arguments for each of a task's functions, where one shared design will not do.

    Attributes:
        designs: Each function's own copy of the design.
        keywords: Each function's keyword arguments.
    """

    designs: Sequence[Any]
    keywords: Sequence[Mapping[str, Any]]


@dataclasses.dataclass(frozen=True)
class Task:
    """Calls each of a black box's functions on one design, or on one batch of them.

    Attributes:
        functions: The functions to call. An entry of None gives the value None.
        catches_errors: Whether an exception is reported in `TaskResult.error`, and not raised.
    """

    functions: Sequence[Callable[..., Any] | None]
    catches_errors: bool

    def __call__(self, design: Any) -> TaskResult:
        started = time.perf_counter()
        try:
            values = self._values(design)
        except (Exception, SystemExit) as error:
            if not self.catches_errors:
                raise
            return TaskResult((), time.perf_counter() - started, describe_error(error))
        return TaskResult(values, time.perf_counter() - started)

    def _values(self, design: Any) -> list[Any]:
        if not isinstance(design, Call):
            return [None if fn is None else fn(_writable_copy(design)) for fn in self.functions]
        calls = zip(self.functions, design.designs, design.keywords, strict=True)
        return [None if fn is None else fn(own, **keywords) for fn, own, keywords in calls]

    def sendable(self, returned: TaskResult) -> TaskResult:
        """Converts the result of a call to a form that a worker can pickle and send back."""
        import cloudpickle

        try:
            values = list(map(_with_plain_extras, returned.values))
            if self.catches_errors:
                cloudpickle.dumps(values)
        except Exception as error:
            if not self.catches_errors:
                raise
            cause = (
                f"the function's result cannot be sent from its worker ({describe_error(error)})"
            )
            return TaskResult((), returned.seconds, cause)
        return returned._replace(values=values)


def _with_plain_extras(value: Any) -> Any:
    """Converts the extras of any `Outcome` in a value to the form in which the log stores them.

    The log keeps an arbitrary object as text, so the object itself does not have to be pickled.
    """
    if isinstance(value, Outcome) and isinstance(value.extras, Mapping):
        return dataclasses.replace(value, extras=to_json_value(value.extras))
    return list(map(_with_plain_extras, value)) if isinstance(value, list | tuple) else value
