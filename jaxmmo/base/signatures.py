"""Reads from a user's function which of the optional arguments it takes."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any


def _parameters(fn: Callable[..., Any]) -> Mapping[str, inspect.Parameter] | None:
    """None if they cannot be read, as for some built-in functions."""
    try:
        return inspect.signature(fn).parameters
    except (TypeError, ValueError):
        return None


def needs_arguments(fn: Callable[..., Any], count: int) -> bool:
    """Whether the function has at least so many positional parameters without a default."""
    required = [
        p
        for p in (_parameters(fn) or {}).values()
        if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD) and p.default is p.empty
    ]
    return len(required) >= count


def accepts_keyword(fn: Callable[..., Any], name: str) -> bool:
    """Whether the function may be called with this keyword. It is true if that cannot be told."""
    parameters = _parameters(fn)
    if parameters is None:
        return True
    return name in parameters or any(p.kind == p.VAR_KEYWORD for p in parameters.values())


def wants_key(fn: Callable[..., Any]) -> bool:
    """Whether the function has a parameter `key` for a random key.

    One with a default other than None is taken to mean something else, and keeps that default.
    """
    parameter = (_parameters(fn) or {}).get("key")
    return parameter is not None and (
        parameter.default is parameter.empty or parameter.default is None
    )
