"""Checks arguments, with error messages that name the argument and say what would be accepted.

A check takes the argument's name and then its value. It raises `InputError`, or returns the value
in a standard form, so most can serve as the rule in `Module.settle`.
"""

import difflib
import math
import numbers
import re
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np

from jaxmmo.base.errors import InputError


def is_traced(value: Any) -> bool:
    """Whether any leaf of a pytree is a JAX tracer, whose value cannot be checked."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def whole_number(name: str, value: Any, least: int = 1, most: int = 2**31 - 1) -> int:
    """Returns `value` as an int within inclusive limits. A whole float such as 1e5 is accepted."""
    if getattr(value, "shape", None) == () and not is_traced(value):
        value = value.item()
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_real and least <= value <= most and value == int(value)):
        upper_limit = f" and at most {most:,}" if is_real and value > most else ""
        raise InputError(
            f"{name} must be a whole number, at least {least}{upper_limit}; got {value!r}"
        )
    return int(value)


def number(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> Any:
    """Returns `value` as a finite float within inclusive limits. A tracer is returned unchecked.

    An int becomes a float, so that 0 and 0.5 have one dtype and share a compiled program.
    """
    if is_traced(value):
        return value
    array = np.asarray(value)
    if array.shape or array.dtype.kind not in "fiu" or not np.isfinite(array):
        raise InputError(f"{name} must be one finite number; got {value!r}")
    if not least <= array <= most:
        allowed = f"at least {least:g}" if most == math.inf else f"between {least:g} and {most:g}"
        raise InputError(f"{name} must be {allowed}; got {value!r}")
    return float(array)


def _normalized(text: str) -> str:
    """A name in lower case and without separators, so that "NSGA-II" matches "nsga_ii"."""
    return re.sub(r"[\s_/&-]", "", text).casefold()


def choice(what: str, value: object, known: Iterable[str]) -> str:
    """Returns the name in `known` that `value` matches, ignoring letter case and separators."""
    spellings = {_normalized(name): name for name in known}
    if isinstance(value, str) and _normalized(value) in spellings:
        return spellings[_normalized(value)]
    raise unknown_name_error(what, value, spellings.values())


def unknown_name_error(what: str, value: object, known: Iterable[str]) -> InputError:
    """Builds the error for a name that is not in `known`, suggesting similar names."""
    spellings = {_normalized(name): name for name in known}
    similar = difflib.get_close_matches(_normalized(str(value)), spellings, n=3)
    if similar:
        hint = f"Did you mean {' or '.join(repr(spellings[name]) for name in similar)}?"
    else:
        hint = f"Choose from: {', '.join(spellings.values())}." if spellings else "There are none."
    return InputError(f"unknown {what} {value!r}. {hint}")


def keywords(what: str, given: Iterable[str], known: Iterable[str]) -> None:
    """Raises `InputError` unless each of the `given` names is exactly one of the `known` names."""
    known = list(known)
    for name in given:
        if name not in known:
            raise unknown_name_error(what, name, known)
