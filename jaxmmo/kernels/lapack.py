"""Keeps linear algebra from hanging on a CPU before JAX 0.12.

There, a LAPACK call on a large stack of matrices shares them among XLA's threads, and waits on one
of those same threads. As many such calls as there are cores, from several runs or from one
function, wait for ever. So each stack is handed over in pieces too small to be shared.
"""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any

import jax
from jax.extend import core

from jaxmmo.base.jaxprs import equations, is_jaxpr
from jaxmmo.kernels import platform

_CALLS = frozenset(
    """cholesky eig eigh geqp3 geqrf hessenberg householder_product lu ormqr qr schur svd
    triangular_solve tridiagonal tridiagonal_solve""".split()  # noqa: SIM905
)
_UNSHARED = 200_000 // 32
"""jaxlib shares a stack from 200,000 operations up, and no matrix counts for over 32 n³."""


def may_hang(primitives: Iterable[str] = _CALLS) -> bool:
    if jax.__version_info__ >= (0, 12) or platform.target() != "cpu":
        return False
    return not _CALLS.isdisjoint(primitives)


def _in_pieces(eqn: Any) -> Any:
    shapes = [jax.ShapeDtypeStruct(v.aval.shape, v.aval.dtype) for v in eqn.invars]
    depth = max(len(s.shape) for s in shapes) - 2
    stack, side = shapes[0].shape[:depth], max(n for s in shapes for n in s.shape[depth:])
    piece = max(_UNSHARED // max(side, 1) ** 3, 1)
    if math.prod(stack) <= piece:
        return eqn

    def call(*operands: Any) -> Any:
        flat = [a.reshape(-1, *a.shape[depth:]) for a in operands]
        found = jax.lax.map(
            lambda one: eqn.primitive.bind(*one, **eqn.params),
            flat,
            batch_size=piece if piece > 1 else None,
        )
        return jax.tree.map(lambda a: a.reshape(*stack, *a.shape[1:]), found)

    (wrapped,) = jax.make_jaxpr(jax.jit(call))(*shapes).eqns
    return eqn.replace(primitive=wrapped.primitive, params=wrapped.params)


def _rewritten(value: Any) -> Any:
    if isinstance(value, tuple) and any(map(is_jaxpr, value)):
        parts = map(_rewritten, value)
        return type(value)(*parts) if hasattr(value, "_fields") else tuple(parts)
    if not is_jaxpr(value):
        return value
    if _CALLS.isdisjoint(eqn.primitive.name for eqn in equations(value)):
        return value
    if getattr(value, "jaxpr", value) is not value:
        return value.replace(jaxpr=_rewritten(value.jaxpr))
    return value.replace(
        eqns=[
            _in_pieces(eqn)
            if eqn.primitive.name in _CALLS
            else eqn.replace(params={k: _rewritten(v) for k, v in eqn.params.items()})
            for eqn in value.eqns
        ]
    )


def single_threaded(fn: Callable[..., Any]) -> Callable[..., Any]:
    """The same function. It must be the outermost, since `vmap` would pile the pieces up again."""

    @functools.wraps(fn)
    def safe(*args: Any) -> Any:
        traced, shapes = jax.make_jaxpr(fn, return_shape=True)(*args)
        found = core.jaxpr_as_fun(_rewritten(traced))(*jax.tree.leaves(args))
        return jax.tree.unflatten(jax.tree.structure(shapes), found)

    return safe
