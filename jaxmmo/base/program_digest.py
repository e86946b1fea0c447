"""Computes a digest of what a jaxpr computes.

The problem: to reuse a compiled program or a stored run, we must know whether two traces compute
the same thing, even if another process made one of them. The printed jaxpr cannot tell us. It
omits the values of array constants, and it changes with edits that do not affect the result.

The method: each variable of the jaxpr gets a hash of the operation that produced it and of the
hashes of that operation's inputs, as in a Merkle tree. The digest is the hash of the outputs. So
names, comments, unused values and the order of independent lines do not affect it, while every
operation that the outputs depend on does, and so does every bit of the constants that they read.

Checkpoints and studies store these digests. Any change to what is hashed, including its order and
its `repr`, makes stored runs of users' code look as if the code had been edited.
"""

import dataclasses
import enum
import functools
import hashlib
import types
from collections.abc import Hashable
from typing import Any

import jax
import numpy as np
from jax.extend import core

from jaxmmo.base import jaxprs
from jaxmmo.base.digests import array_digest

_IGNORED_PARAMETERS = {"name", "jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees"}
"""Parameters of an equation that do not affect its value: the name of a called function, and the
rules for custom derivatives, which `tracing.Trace` covers separately."""


def _hash(*parts: object) -> str:
    return hashlib.blake2b(repr(parts).encode(), digest_size=16).hexdigest()


def _shape_and_dtype(atom: core.Var | core.Literal) -> Hashable:
    aval: Any = atom.aval
    return (aval.shape, aval.dtype.name) if hasattr(aval, "dtype") else str(aval)


class ProgramDigest:
    """The digest of a jaxpr, and the objects in the jaxpr that the digest cannot cover.

    Attributes:
        text: The digest. It is the same in every process that has the same version of JAX.
        opaque: The Python objects in the jaxpr whose contents the digest does not cover, such as
            the function of a callback. Two programs are equal only if these are equal too.
    """

    def __init__(self, jaxpr: jaxprs.AnyJaxpr) -> None:
        self.opaque: list[Any] = []
        self._hash_by_id: dict[int, str] = {}
        """The jaxprs that are already hashed. A jitted helper may be called in many places."""
        self.text = self._hash_jaxpr(jaxpr)

    def _hash_jaxpr(self, jaxpr: jaxprs.AnyJaxpr) -> str:
        if id(jaxpr) in self._hash_by_id:
            return self._hash_by_id[id(jaxpr)]
        open_jaxpr, constants = jaxprs.split_constants(jaxpr)
        inputs = [*open_jaxpr.constvars, *open_jaxpr.invars]
        arguments = inputs[len(constants) :]

        # A constant is identified by its value, and an argument by its position and type.
        identities = dict(zip(inputs, map(self._describe, constants), strict=False))
        identities |= {var: (i, _shape_and_dtype(var)) for i, var in enumerate(arguments)}

        def identity(atom: core.Var | core.Literal) -> Hashable:
            if isinstance(atom, core.Literal):
                return _shape_and_dtype(atom), self._describe(atom.val)
            return identities[atom]

        # Equations with side effects are chained, so they count in order even if nothing uses them.
        effects_hash = ""
        for eqn in open_jaxpr.eqns:
            names = sorted(eqn.params.keys() - _IGNORED_PARAMETERS)
            params = [(name, self._describe(eqn.params[name])) for name in names]
            eqn_hash = _hash(eqn.primitive.name, params, *map(identity, eqn.invars))
            if eqn.effects:
                eqn_hash = effects_hash = _hash(eqn_hash, effects_hash)
            identities |= {var: (eqn_hash, i) for i, var in enumerate(eqn.outvars)}

        argument_types = list(map(_shape_and_dtype, arguments))
        jaxpr_hash = _hash(argument_types, effects_hash, *map(identity, open_jaxpr.outvars))
        self._hash_by_id[id(jaxpr)] = jaxpr_hash
        return jaxpr_hash

    def _describe(self, value: Any) -> Hashable:
        """Turns a constant, or a parameter of an equation, into nested tuples of strings.

        The result is the same in every process. A value that has no such description is added to
        `opaque`, and is described only by its position in that list.
        """
        if value is None or isinstance(value, int | float | complex | str | np.dtype):
            return repr(value)
        if isinstance(value, tuple | list):
            return tuple(map(self._describe, value))
        if jaxprs.is_jaxpr(value):
            return self._hash_jaxpr(value)
        if isinstance(value, np.ndarray | np.generic | jax.Array) and _is_concrete(value):
            return array_digest(value)
        if isinstance(value, dict):
            return tuple((str(key), self._describe(item)) for key, item in value.items())
        if isinstance(value, functools.partial):
            return self._describe([value.func, value.args, value.keywords])
        if isinstance(value, types.FunctionType | type):
            if _is_from_jax_or_numpy(value):
                closure = [cell.cell_contents for cell in getattr(value, "__closure__", None) or ()]
                return value.__qualname__, self._describe(closure)
        elif _is_from_jax_or_numpy(type(value)) and _is_concrete(value):
            if dataclasses.is_dataclass(value):
                fields = [getattr(value, field.name) for field in dataclasses.fields(value)]
                return type(value).__name__, self._describe(fields)
            # An object that stands for a primitive is defined by its `params`.
            if isinstance(params := getattr(value, "params", None), dict):
                return type(value).__name__, self._describe(params)
            is_data = isinstance(value, jax.sharding.Mesh | enum.Enum) or not callable(value)
            # A repr that contains a memory address differs between processes.
            if is_data and " at 0x" not in repr(value):
                return repr(value)
        self.opaque.append(value)
        return "opaque", len(self.opaque)


def _is_from_jax_or_numpy(definition: types.FunctionType | type) -> bool:
    """Whether one of these libraries defines a function or a class.

    A function's globals are checked first, because `functools.wraps` can change its `__module__`.
    """
    module = getattr(definition, "__globals__", {}).get("__name__") or definition.__module__
    return str(module).partition(".")[0] in ("jax", "jaxlib", "numpy")


def _is_concrete(value: object) -> bool:
    """Whether a value is fixed: neither a tracer nor one of JAX's mutable references."""
    return not isinstance(value, jax.core.Tracer | jax.Ref)
