"""A digest of what a traced program computes.

Each value is identified by the operation that made it and by the identities of its inputs, as in
a Merkle tree. So names, comments, unused values and the order of independent lines do not count,
and every operation and every bit of every constant does.
"""

import dataclasses
import enum
import functools
import hashlib
import types
from typing import Any

import jax
import numpy as np
from jax.extend import core

from jaxmmo.base import jaxprs
from jaxmmo.base.digests import array_digest

_IGNORED_PARAMETERS = {"name", "jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees"}
"""A called function's name, and rules for derivatives that the program has not taken."""


def _hash(*parts: Any) -> str:
    return hashlib.blake2b(repr(parts).encode(), digest_size=16).hexdigest()


def _type(var: Any) -> Any:
    aval = var.aval
    return (aval.shape, aval.dtype.name) if hasattr(aval, "dtype") else str(aval)


class ProgramDigest:
    """Digests a jaxpr.

    Attributes:
        text: The digest. It is the same in every process that has the same version of JAX.
        opaque: The Python objects in the program that the digest says nothing of, such as the
            function of a callback. Two programs are equal only if these are the same too.
    """

    def __init__(self, jaxpr: Any) -> None:
        self.opaque: list[Any] = []
        self._seen: dict[int, str] = {}
        self.text = self._jaxpr(jaxpr)

    def _jaxpr(self, closed: Any) -> str:
        if id(closed) in self._seen:
            return self._seen[id(closed)]
        jaxpr, constants = jaxprs.opened(closed)
        inputs = [*jaxpr.constvars, *jaxpr.invars]
        identities = dict(zip(inputs, map(self._value, constants), strict=False))
        identities |= {var: (i, _type(var)) for i, var in enumerate(inputs[len(constants) :])}

        def identity(atom: Any) -> Any:
            if isinstance(atom, core.Literal):
                return _type(atom), self._value(atom.val)
            return identities[atom]

        effects = ""  # Operations with side effects count in their order, used or not.
        for eqn in jaxpr.eqns:
            names = sorted(eqn.params.keys() - _IGNORED_PARAMETERS)
            params = [(name, self._value(eqn.params[name])) for name in names]
            made = _hash(eqn.primitive.name, params, *map(identity, eqn.invars))
            if eqn.effects:
                made = effects = _hash(made, effects)
            identities |= {var: (made, i) for i, var in enumerate(eqn.outvars)}
        arguments = list(map(_type, inputs[len(constants) :]))
        self._seen[id(closed)] = _hash(arguments, effects, *map(identity, jaxpr.outvars))
        return self._seen[id(closed)]

    def _value(self, value: Any) -> Any:
        """A constant, or a parameter of an operation."""
        if value is None or isinstance(value, int | float | complex | str | np.dtype):
            return repr(value)
        if isinstance(value, tuple | list):
            return tuple(map(self._value, value))
        if jaxprs.is_jaxpr(value):
            return self._jaxpr(value)
        if isinstance(value, np.ndarray | np.generic | jax.Array) and _is_concrete(value):
            return array_digest(value)
        if isinstance(value, dict):
            return tuple((str(key), self._value(item)) for key, item in value.items())
        if isinstance(value, functools.partial):
            return self._value([value.func, value.args, value.keywords])
        if isinstance(value, types.FunctionType | type):
            if _is_from_jax(value):
                held = [cell.cell_contents for cell in getattr(value, "__closure__", None) or ()]
                return value.__qualname__, self._value(held)
        elif _is_from_jax(type(value)) and _is_concrete(value):
            if dataclasses.is_dataclass(value):
                fields = [getattr(value, field.name) for field in dataclasses.fields(value)]
                return type(value).__name__, self._value(fields)
            if isinstance(params := getattr(value, "params", None), dict):  # A primitive's object.
                return type(value).__name__, self._value(params)
            is_data = isinstance(value, jax.sharding.Mesh | enum.Enum) or not callable(value)
            if is_data and " at 0x" not in repr(value):
                return repr(value)
        self.opaque.append(value)
        return "opaque", len(self.opaque)


def _is_from_jax(definition: Any) -> bool:
    """For a function or a class. `functools.wraps` can change a function's `__module__`."""
    module = getattr(definition, "__globals__", {}).get("__name__") or definition.__module__
    return str(module).partition(".")[0] in ("jax", "jaxlib", "numpy")


def _is_concrete(value: Any) -> bool:
    """Whether a value is fixed: neither a tracer nor one of JAX's mutable references."""
    return not isinstance(value, jax.core.Tracer | jax.Ref)
