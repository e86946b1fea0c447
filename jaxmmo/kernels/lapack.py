"""Works around a deadlock in batched linear algebra on a CPU, before JAX 0.12.

In those versions, a LAPACK call on a large batch of matrices shares the batch among XLA's thread
pool, and then blocks one of the pool's own threads while it waits. If there are as many such calls
as cores, from several runs or from one function, no thread is left to do the work.

`single_threaded` rewrites a function's jaxpr, so that LAPACK gets each batch in chunks that are too
small to be shared among threads.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import jax
from jax.extend import core

from jaxmmo.base import jaxprs
from jaxmmo.kernels import platform

_LAPACK_PRIMITIVES = frozenset(
    """cholesky eig eigh geqp3 geqrf hessenberg householder_product lu ormqr qr schur svd
    triangular_solve tridiagonal tridiagonal_solve""".split()  # noqa: SIM905
)
_MAX_CHUNK_WORK = 200_000 // 32
"""The limit on a chunk's number of matrices times n³. jaxlib uses several threads from an estimated
200,000 operations, and it estimates at most 32 n³ for a matrix of side n."""


def may_hang(primitives: Iterable[str] = _LAPACK_PRIMITIVES) -> bool:
    """Whether a program with these primitives could deadlock. By default, whether any could."""
    if jax.__version_info__ >= (0, 12) or platform.target() != "cpu":
        return False
    return not _LAPACK_PRIMITIVES.isdisjoint(primitives)


def _in_chunks(eqn: Any) -> core.JaxprEqn:
    """Replaces a LAPACK call by a loop over chunks of its batch, unless the batch is small."""
    shapes = [jax.ShapeDtypeStruct(v.aval.shape, v.aval.dtype) for v in eqn.invars]
    n_batch_axes = max(len(s.shape) for s in shapes) - 2
    batch_shape = shapes[0].shape[:n_batch_axes]
    side = max(n for s in shapes for n in s.shape[n_batch_axes:])
    chunk_size = max(_MAX_CHUNK_WORK // max(side, 1) ** 3, 1)
    if math.prod(batch_shape) <= chunk_size:
        return eqn

    def call(*operands: jax.Array) -> Any:
        flat = [a.reshape(-1, *a.shape[n_batch_axes:]) for a in operands]
        outputs = jax.lax.map(
            lambda one: eqn.primitive.bind(*one, **eqn.params),
            flat,
            batch_size=chunk_size if chunk_size > 1 else None,
        )
        return jax.tree.map(lambda a: a.reshape(*batch_shape, *a.shape[1:]), outputs)

    return jaxprs.replaced_by_call(eqn, call)


def single_threaded(fn: Callable[..., Any]) -> Callable[..., Any]:
    """Returns an equivalent function, whose LAPACK calls each run on one thread.

    Apply it after any `vmap`, because a later `vmap` would make the chunks large again.
    """
    return jaxprs.with_equations_replaced(fn, _LAPACK_PRIMITIVES, _in_chunks)
