"""The memory that a device has, and estimates of the memory that a program needs."""

import math
import os
from typing import Any

from jax.extend import core
from jax.stages import Compiled

from jaxmmo.base import jaxprs, machine
from jaxmmo.base.errors import InputError
from jaxmmo.kernels import platform

CPU_CALL_BYTES = 10**9
"""On a CPU, work that can be split is kept within this much memory. More brings no speed."""


def device_memory() -> int:
    """The bytes of memory on one device. The variable JAXMMO_MEMORY_GB overrides it."""
    if given := os.environ.get("JAXMMO_MEMORY_GB"):
        try:
            return int(float(given) * 1e9)
        except (ValueError, OverflowError):
            raise InputError(f"JAXMMO_MEMORY_GB must be a number; got {given!r}") from None
    return int((platform.devices()[0].memory_stats() or {}).get("bytes_limit") or machine.memory())


def compiled_bytes(program: Compiled) -> int:
    """XLA's estimate of the memory for one call, or 0 if it has none."""
    if not (usage := program.memory_analysis()):
        return 0
    arguments_and_outputs = usage.argument_size_in_bytes + usage.output_size_in_bytes
    return usage.temp_size_in_bytes + arguments_and_outputs - usage.alias_size_in_bytes


def traced_bytes(jaxpr: jaxprs.AnyJaxpr) -> int:
    """The most bytes that the values which a jaxpr computes take at any one time.

    It needs no compiling, and does not count the inputs. It is usually too high, because XLA fuses
    operations and then does not store the values between them.
    """
    return _peak_bytes(jaxpr, {})


def _peak_bytes(jaxpr: jaxprs.AnyJaxpr, known: dict[int, int]) -> int:
    """`known` has the results so far by id, since a jitted helper may be called in many places."""
    if id(jaxpr) in known:
        return known[id(jaxpr)]
    open_jaxpr, _ = jaxprs.split_constants(jaxpr)
    # Going backwards, a value is alive from its last use until the equation that computes it.
    computed = {var for eqn in open_jaxpr.eqns for var in eqn.outvars}
    alive: set[core.Var] = set()

    def use(atoms: Any) -> int:
        new = {atom for atom in atoms if isinstance(atom, core.Var) and atom in computed} - alive
        alive.update(new)
        return sum(map(_bytes, new))

    peak = current = use(open_jaxpr.outvars)
    for eqn in reversed(open_jaxpr.eqns):
        current += use(eqn.invars)
        inner = max((_peak_bytes(body, known) for body in _bodies(eqn)), default=0)
        peak = max(peak, current + inner)
        current -= sum(map(_bytes, alive.intersection(eqn.outvars)))
    known[id(jaxpr)] = peak
    return peak


def _bodies(eqn: core.JaxprEqn) -> list[jaxprs.AnyJaxpr]:
    """The jaxprs of a loop, a branch or a call."""
    groups = (value if isinstance(value, tuple) else (value,) for value in eqn.params.values())
    return [value for group in groups for value in group if jaxprs.is_jaxpr(value)]


def _bytes(var: core.Var) -> int:
    aval: Any = var.aval
    return math.prod(aval.shape) * aval.dtype.itemsize if hasattr(aval, "dtype") else 0
