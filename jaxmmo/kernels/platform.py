"""Tracks the platform that a program is traced for, so that a kernel can adapt to it."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import jax

T = TypeVar("T")

# JAX includes a user context in the keys of its caches, so it does not reuse one platform's trace
# for another.
_target = jax.make_user_context()


def devices() -> list[Any]:
    """Returns the local devices, or only those that `jax.default_device` selects if it is set."""
    default = jax.config.values["jax_default_device"]
    if default is None:
        return jax.local_devices()
    return jax.local_devices(backend=default) if isinstance(default, str) else [default]


def targeting(platform: str) -> contextlib.AbstractContextManager[Any]:
    """Returns a context in which kernels trace only their implementation for this platform."""
    return _target(platform)


def target() -> str:
    """Returns the platform that `targeting` has set, or else that of the default device."""
    return _target.value or devices()[0].platform


def by_platform(cpu: Callable[[], T], accelerator: Callable[[], T]) -> T:
    """Calls whichever of two implementations of the same result suits the target platform.

    Outside `targeting`, as in a user's own `jax.jit`, the platform is not known yet. Then both are
    traced, and JAX keeps the right one when it compiles the program.
    """
    if _target.value is None:
        return jax.lax.platform_dependent(cpu=cpu, default=accelerator)
    return cpu() if _target.value == "cpu" else accelerator()
