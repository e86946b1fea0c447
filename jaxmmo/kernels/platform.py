"""Which device a program is for, so that a kernel can take the form that suits it."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import jax

T = TypeVar("T")
_target = jax.make_user_context()


def devices() -> list[Any]:
    """Every local device; or the one that `jax.default_device` names."""
    chosen = jax.config.values["jax_default_device"]
    if chosen is None:
        return jax.local_devices()
    return jax.local_devices(backend=chosen) if isinstance(chosen, str) else [chosen]


def targeting(platform: str) -> contextlib.AbstractContextManager[Any]:
    """In this block only that platform's form of each kernel is traced."""
    return _target(platform)


def target() -> str:
    return _target.value or devices()[0].platform


def by_platform(cpu: Callable[[], T], accelerator: Callable[[], T]) -> T:
    """Two forms of one result. In a user's own `jit`, the choice waits until it is compiled."""
    if _target.value is None:
        return jax.lax.platform_dependent(cpu=cpu, default=accelerator)
    return cpu() if _target.value == "cpu" else accelerator()
