"""One call of a user's functions, wherever it runs. Workers import this, so it needs no JAX."""

import dataclasses
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from jaxmmo.base.outcome import Outcome, plain


class Returned(NamedTuple):
    """What each function gave; or the error, as text, since not every exception pickles."""

    values: Sequence[Any]
    seconds: float
    error: str | None = None


def described(error: BaseException) -> str:
    """With the last words of a program that failed under `subprocess`."""
    said = getattr(error, "stderr", None)
    said = said.decode(errors="replace") if isinstance(said, bytes) else said
    last = said.strip().rpartition("\n")[2] if isinstance(said, str) else ""
    return f"{type(error).__name__}: {error} {last}".strip()


def _own(design: Any) -> Any:
    """Each function gets arrays that it may write on."""
    if isinstance(design, dict):
        return {
            k: v.copy() if hasattr(v, "__array__") and hasattr(v, "copy") else v
            for k, v in design.items()
        }
    return design.copy()


@dataclasses.dataclass(frozen=True)
class Task:
    functions: Sequence[Callable[..., Any] | None]
    catches: bool

    def __call__(self, design: Any) -> Returned:
        began = time.perf_counter()
        try:
            values = [None if fn is None else fn(_own(design)) for fn in self.functions]
        except (Exception, SystemExit) as error:
            if not self.catches:
                raise
            return Returned((), time.perf_counter() - began, described(error))
        return Returned(values, time.perf_counter() - began)

    def sendable(self, returned: Returned) -> Returned:
        """What a call returned, in a form that can leave a worker process."""
        import cloudpickle

        try:
            values = list(map(_with_plain_extras, returned.values))
            if self.catches:
                cloudpickle.dumps(values)
        except Exception as error:
            if not self.catches:
                raise
            cause = f"the function's result cannot be sent from its worker ({described(error)})"
            return Returned((), returned.seconds, cause)
        return returned._replace(values=values)


def _with_plain_extras(value: Any) -> Any:
    """The log keeps an extra that is not a number as text, so the object need not be pickled."""
    if isinstance(value, Outcome) and isinstance(value.extras, Mapping):
        return dataclasses.replace(value, extras=plain(value.extras))
    return list(map(_with_plain_extras, value)) if isinstance(value, list | tuple) else value
