"""Compiler settings, and loops compiled to one native function on a CPU."""

import contextvars
import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata

from jaxmmo.base.jaxprs import equations
from jaxmmo.kernels import lapack, platform

T = TypeVar("T")

# Wide vectors, plain reductions and no threads inside an operation: the runner has its own.
_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_disable_hlo_passes": "tree_reduction_rewriter,cpu-parallel-task-assigner",
}
# JAX 0.10 hands every reduction of int32 to Triton, in tiles that take LLVM minutes to compile.
_GPU_OPTIONS = {"xla_disable_hlo_passes": "fusion-block-level-rewriter"}

# What XLA can put in one function. Sorts, scatters, products and library calls need its runtime,
# and a branch can crash its compiler.
_INLINE = frozenset(
    """abs add and argmax argmin atan2 bitcast_convert_type broadcast_in_dim ceil clamp concatenate
    convert_element_type copy cos cumsum custom_jvp_call div dynamic_slice
    dynamic_update_slice eq erf_inv exp exp2 expm1 floor gather ge gt integer_pow iota is_finite
    jit le log log1p lt max min mul ne neg not optimization_barrier or pad
    population_count pow reduce_and reduce_max reduce_min reduce_or reduce_prod reduce_sum rem
    reshape rev round rsqrt scan select_n shift_left shift_right_arithmetic shift_right_logical
    sign sin slice split sqrt square squeeze stack stop_gradient sub tanh tile transpose unstack
    while xla_metadata_value xor""".split()  # noqa: SIM905
)

_tuned = contextvars.ContextVar("tuned", default=False)


@functools.cache
def _options_work() -> bool:
    try:
        jax.jit(jnp.negative, compiler_options=_CPU_OPTIONS).lower(1.0).compile()
    except jax.errors.JaxRuntimeError:  # This XLA does not know one of them.
        return False
    return True


def tuned_jit(fn: Callable[..., Any], **options: Any) -> Any:
    """`jax.jit` for a top-level program, with the settings and kernels of the target platform."""
    target = platform.target()
    tuned = target == "cpu" and _options_work()
    settings = _CPU_OPTIONS if tuned else _GPU_OPTIONS if target in ("gpu", "cuda") else None

    @functools.wraps(fn)
    def traced(*args: Any, **kwargs: Any) -> Any:
        token = _tuned.set(tuned)
        try:
            with platform.targeting(target):
                return fn(*args, **kwargs)
        finally:
            _tuned.reset(token)

    return jax.jit(traced, compiler_options=settings, **options)


def unoptimised_jit(fn: Callable[..., Any]) -> Any:
    """`jax.jit` with no optimisation, whose rounding therefore differs from that of `tuned_jit`."""
    return jax.jit(fn, compiler_options={"xla_backend_optimization_level": 0})


def is_tuned() -> bool:
    """Whether the code being traced is for a CPU, in `tuned_jit` and outside `native_call`."""
    return _tuned.get()


def lowered(fn: Callable[..., Any], *args: Any, **options: Any) -> Any:
    """`tuned_jit(fn).lower(*args)` for a program that holds a user's code."""
    traced = tuned_jit(fn, **options).trace(*args)
    if lapack.may_hang(eqn.primitive.name for eqn in equations(traced.jaxpr)):
        traced = tuned_jit(lapack.single_threaded(fn), **options).trace(*args)
    return traced.lower()


def native_call(fn: Callable[..., T], *args: Any) -> T:
    """`fn(*args)`, as one native function where that is possible.

    XLA's CPU runtime spends about 0.1 µs on each operation of a loop body, which is more than a
    pass over one row costs. Outside `tuned_jit` this is a plain call, since XLA's default
    settings can put library kernels in the body.
    """
    if not _tuned.get():
        return fn(*args)
    token = _tuned.set(False)
    try:
        traced, shapes = jax.make_jaxpr(lambda *inner: fn(*inner), return_shape=True)(*args)
    finally:
        _tuned.reset(token)
    if not _INLINE.issuperset(eqn.primitive.name for eqn in equations(traced)):
        return fn(*args)

    # XLA aborts on a native function with an input that optimisation has left unused. So every
    # input is also an output.
    def whole(held: list[Any], given: list[Any]) -> Any:
        found = jax.core.eval_jaxpr(traced.jaxpr, held, *given)
        return jax.lax.optimization_barrier((found, held, given))

    found = _small_call(whole, traced.consts, jax.tree.leaves(args))[0]
    return jax.tree.unflatten(jax.tree.structure(shapes), found)


def materialize(arrays: T) -> T:
    """The same values, computed once. XLA otherwise repeats cheap work inside each consumer."""
    if not _tuned.get():
        return arrays
    return _small_call(lambda inner: jax.lax.optimization_barrier(inner), arrays)


def optimization_barrier(arrays: T) -> T:
    """The same values, which XLA's GPU compiler will neither see through nor compute twice."""
    return jax.lax.optimization_barrier(arrays)


def _small_call(fn: Callable[..., T], *args: Any) -> T:
    """The barriers keep constants from being folded in, and outputs from being pruned."""
    outputs = jax.jit(fn)(*jax.lax.optimization_barrier(args))
    outputs = set_xla_metadata(outputs, xla_cpu_small_call="true", inlineable="false")
    return jax.lax.optimization_barrier(outputs)


def native_while(go_on: Callable[[T], Any], body: Callable[[T], T], start: T) -> T:
    return native_call(lambda first: jax.lax.while_loop(go_on, body, first), start)
