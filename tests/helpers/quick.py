"""Compiler settings for programs that run for a moment only: compiling is nearly all their time."""

import functools

import jax


@functools.cache
def options():
    plain = {"xla_backend_optimization_level": 0}
    both = plain | {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(abs, compiler_options=both).lower(1.0).compile()
    except jax.errors.JaxRuntimeError:  # This XLA does not know the second.
        return plain
    return both


def jit(fn):
    return jax.jit(fn, compiler_options=options())
