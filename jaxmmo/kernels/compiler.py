"""Controls how XLA compiles the kernels: its options, what it fuses, and native loops on a CPU.

All three rely on XLA features that are not promised to last. So each process first tries the
features for the CPU on a small program, and does without any that fail. Setting the environment
variable `JAXMMO_XLA_TUNING=off` disables every feature, on every platform.

`materialize` and `native_call` take effect inside a program that `tuned_jit` compiles for a CPU.
`nested.py` also gives `materialize` its effect inside a user's own `jit`. Elsewhere they are the
identity and a plain call, which is correct but slower on a CPU.
"""

import contextlib
import contextvars
import functools
import os
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array

from jaxmmo.base import checks
from jaxmmo.base.jaxprs import equations
from jaxmmo.kernels import lapack, platform

T = TypeVar("T")

# These ask for wide vector instructions and for plain loops as reductions. They also stop XLA from
# sharing one operation among threads, because the runner already has a thread on each core.
_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_disable_hlo_passes": "tree_reduction_rewriter,cpu-parallel-task-assigner",
}
# These shorten the compiling of an algorithm by about half. The second asks for XLA's older code
# generator, which JAX 0.12 no longer has.
_NEW_GENERATOR = "xla_cpu_use_fusion_emitters"
_QUICK_CPU_OPTIONS = {"xla_backend_optimization_level": 1}, {_NEW_GENERATOR: False}
# With the first pass, JAX 0.10 hands each int32 reduction to Triton, in tiles that take minutes
# to compile. The second pass does the same to any row that is divided by its own sum or maximum.
_GPU_OPTIONS = {"xla_disable_hlo_passes": "fusion-block-level-rewriter,triton-softmax-rewriter"}

# The primitives that XLA can compile into one native function. Sorts, scatters, matrix products and
# library calls are left out because they need XLA's runtime. `cond` is left out because it can
# crash the compiler.
_NATIVE_PRIMITIVES = frozenset(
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
_materializes = contextvars.ContextVar("materializes", default=False)
"""Whether `materialize` takes effect even outside `tuned_jit`."""
_has_older_generator = contextvars.ContextVar("has_older_generator", default=False)


@contextlib.contextmanager
def _setting(variable: contextvars.ContextVar[bool], value: bool) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def is_tuning_on() -> bool:
    """Whether the user has left the tuning on, as it is by default."""
    value = os.environ.get("JAXMMO_XLA_TUNING") or "on"
    return checks.choice("JAXMMO_XLA_TUNING", value, ("on", "off")) == "on"


def settings() -> str:
    """Describes the options that are asked of XLA, for the key of a cache of programs."""
    return repr((_CPU_OPTIONS, _QUICK_CPU_OPTIONS, _GPU_OPTIONS)) if is_tuning_on() else "off"


@functools.cache
def _is_supported(*options: tuple[str, Any], native: bool = False) -> bool:
    """Whether XLA compiles a small loop for the CPU with these options, and gets its result right.

    With `native`, the loop is a `native_call` on a `materialize`d array.
    """

    def doubled_sum(x: Array) -> Array:
        def loop(start: Array) -> Array:
            return jax.lax.fori_loop(0, start[0], lambda _, y: y + y, start).sum()

        return native_call(loop, materialize(x + 1)) if native else x.sum()

    x = np.arange(2, 6, dtype=np.int32)
    try:
        with jax.default_device(jax.devices("cpu")[0]), jax.core.eval_context():
            result = _jit(doubled_sum, "cpu", native, dict(options)).lower(x).compile()(x)
            return bool(np.asarray(result) == (8 * (x + 1) if native else x).sum())
    except Exception:  # A later JAX may refuse an option or a function with any type of exception.
        return False


def tuned_jit(fn: Callable[..., Any], quick: bool = False, **options: Any) -> Any:
    """Like `jax.jit`, but with the compiler options and the kernels that suit the target platform.

    Use it only for a top-level program. `options` are passed on to `jax.jit`. With `quick`, a CPU's
    program compiles sooner, and may run a little slower.
    """
    target = platform.target()
    if not is_tuning_on() or target not in ("cpu", "gpu", "cuda"):
        return _jit(fn, target, False, None, **options)
    if target != "cpu":
        return _jit(fn, target, False, _GPU_OPTIONS, **options)
    is_native = _is_supported(*_CPU_OPTIONS.items(), native=True)
    chosen = _CPU_OPTIONS if is_native or _is_supported(*_CPU_OPTIONS.items()) else {}
    for extra in _QUICK_CPU_OPTIONS if quick else ():
        chosen = extra | chosen if _is_supported(*extra.items()) else chosen
    return _jit(fn, target, is_native, chosen, **options)


def _jit(
    fn: Callable[..., Any],
    target: str,
    tuned: bool,
    compiler_options: dict[str, Any] | None,
    **options: Any,
) -> Any:
    @functools.wraps(fn)
    def traced(*args: Any, **kwargs: Any) -> Any:
        is_older = (compiler_options or {}).get(_NEW_GENERATOR) is False
        with (
            _setting(_tuned, tuned),
            _setting(_has_older_generator, is_older),
            platform.targeting(target),
        ):
            return fn(*args, **kwargs)

    return jax.jit(traced, compiler_options=compiler_options, **options)


def unoptimised_jit(fn: Callable[..., Any]) -> Any:
    """Like `jax.jit`, but without optimisation, so that it rounds differently from `tuned_jit`."""
    return jax.jit(fn, compiler_options={"xla_backend_optimization_level": 0})


def is_tuned() -> bool:
    """Whether the code being traced is for a CPU, inside `tuned_jit` and outside `native_call`."""
    return _tuned.get()


def lowered(fn: Callable[..., Any], *args: Any, **options: Any) -> jax.stages.Lowered:
    """Returns `tuned_jit(fn, **options).lower(*args)`, for a program that contains a user's code.

    If that code calls LAPACK in a way that could hang, the calls are rewritten. See `lapack.py`.
    """
    traced = tuned_jit(fn, **options).trace(*args)
    if lapack.may_hang(eqn.primitive.name for eqn in equations(traced.jaxpr)):
        traced = tuned_jit(lapack.single_threaded(fn), **options).trace(*args)
    return traced.lower()


def native_call(fn: Callable[..., T], *args: Any) -> T:
    """Returns `fn(*args)`, compiled to one native function where that is possible.

    XLA's CPU runtime spends about 0.1 µs to dispatch each operation of a loop body, which is more
    than a pass over one row of a matrix costs. A native function has no such overhead.

    This is a plain call if `fn` uses a primitive that needs the runtime. It is also a plain call
    outside `tuned_jit`, because XLA's default options can put library calls in the body.
    """
    if not _tuned.get():
        return fn(*args)
    # While the body is traced, any `materialize` or `native_call` inside it does nothing.
    with _setting(_tuned, False):
        traced, shapes = jax.make_jaxpr(lambda *inner: fn(*inner), return_shape=True)(*args)
    if not _NATIVE_PRIMITIVES.issuperset(eqn.primitive.name for eqn in equations(traced)):
        return fn(*args)

    # XLA aborts if optimisation leaves an input of a native function unused. To prevent that,
    # every input is also returned as an output.
    def body(constants: list[Any], inputs: list[Any]) -> tuple[list[Any], ...]:
        outputs = jax.core.eval_jaxpr(traced.jaxpr, constants, *inputs)
        return jax.lax.optimization_barrier((outputs, constants, inputs))

    outputs, _, _ = _small_call(body, traced.consts, jax.tree.leaves(args))
    return jax.tree.unflatten(jax.tree.structure(shapes), outputs)


def native_while(condition: Callable[[T], Array], body: Callable[[T], T], start: T) -> T:
    """Runs `jax.lax.while_loop` inside a `native_call`."""
    return native_call(lambda initial: jax.lax.while_loop(condition, body, initial), start)


def materialize(arrays: T) -> T:
    """Returns a pytree unchanged, but makes XLA compute its arrays once and store them.

    XLA otherwise repeats cheap work inside each operation that uses the result. This has an effect
    only where `is_tuned()` is true, and in a block of `materializing`.
    """
    if not (_tuned.get() or _materializes.get()):
        return arrays
    return _small_call(lambda inner: jax.lax.optimization_barrier(inner), arrays)


def materializing() -> contextlib.AbstractContextManager[None]:
    """Gives `materialize` its effect in code that is traced for a caller's own `jit` on one CPU."""
    return _setting(_materializes, _is_supported(*_CPU_OPTIONS.items(), native=True))


def update_by_copy(update: Callable[..., Array], array: Array, *args: Any) -> Array:
    """Returns `update(array, *args)`, an elementwise update of a large array that a loop carries.

    XLA writes such a result over the old array, and its older code generator then fails to
    vectorise the pass, which makes it four times slower. A native function has an output of its
    own, at the cost of a copy.
    """
    return native_call(update, array, *args) if _has_older_generator.get() else update(array, *args)


def optimization_barrier(arrays: T) -> T:
    """Returns a pytree unchanged, but hides from XLA's simplifications how it was computed.

    The GPU compiler then neither computes the values twice, nor merges the work that follows with
    equal work elsewhere. Unlike `materialize`, this is traced for every platform.
    """
    return jax.lax.optimization_barrier(arrays)


def _small_call(fn: Callable[..., T], *args: Any) -> T:
    """Marks `fn(*args)` as what XLA's CPU compiler names a "small call": one native function.

    The barriers stop XLA from folding constant arguments into it, and from pruning its outputs.
    """
    outputs = jax.jit(fn)(*jax.lax.optimization_barrier(args))
    outputs = set_xla_metadata(outputs, xla_cpu_small_call="true", inlineable="false")
    return jax.lax.optimization_barrier(outputs)
