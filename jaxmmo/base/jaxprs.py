"""Walking and rewriting jaxprs, in the forms that JAX 0.10 and 0.12 give them."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

from jax.extend import core


def is_jaxpr(value: Any) -> bool:
    return isinstance(value, core.Jaxpr | core.ClosedJaxpr)


def opened(jaxpr: Any) -> tuple[Any, list[Any]]:
    """The jaxpr itself and the values of its constants, whether or not it is a closed one."""
    return getattr(jaxpr, "jaxpr", jaxpr), list(getattr(jaxpr, "consts", ()))


def nested(value: Any) -> Iterator[Any]:
    """Every jaxpr in a value, with those inside their loops, branches and calls."""
    if is_jaxpr(value):
        yield value
        for eqn in value.eqns:
            yield from nested(tuple(eqn.params.values()))
    elif isinstance(value, tuple | list):
        yield from itertools.chain.from_iterable(map(nested, value))


def equations(jaxpr: Any) -> Iterator[Any]:
    """Every operation, including those inside loops, branches and calls."""
    return (eqn for inner in nested(jaxpr) for eqn in inner.eqns)


def constants(jaxpr: Any) -> Iterator[Any]:
    """Every constant and literal, at any depth."""
    for closed in nested(jaxpr):
        inner, values = opened(closed)
        atoms = itertools.chain(inner.outvars, *(eqn.invars for eqn in inner.eqns))
        yield from values
        yield from (atom.val for atom in atoms if isinstance(atom, core.Literal))


def map_constants(change: Callable[[Any], Any], value: Any) -> Any:
    """A jaxpr, or a parameter that may hold some, with `change` applied to all its constants."""
    if isinstance(value, tuple) and any(map(is_jaxpr, value)):
        parts = [map_constants(change, part) for part in value]
        return type(value)(*parts) if hasattr(value, "_fields") else tuple(parts)
    if not is_jaxpr(value):
        return value

    def atom(old: Any) -> Any:
        return core.Literal(change(old.val), old.aval) if isinstance(old, core.Literal) else old

    def operation(eqn: Any) -> Any:
        params = {name: map_constants(change, param) for name, param in eqn.params.items()}
        return eqn.replace(invars=list(map(atom, eqn.invars)), params=params)

    inner, values = opened(value)
    inner = inner.replace(
        eqns=list(map(operation, inner.eqns)),
        outvars=list(map(atom, inner.outvars)),
        debug_info=inner.debug_info,
    )
    if not hasattr(value, "consts"):
        return inner
    return value.replace(jaxpr=inner, consts=list(map(change, values)))
