"""Frozen dataclasses that are pytrees: static fields set shapes, and the rest are leaves."""

import dataclasses
import functools
import types
import weakref
from collections.abc import Callable, Iterable
from typing import Any, Self, dataclass_transform

import jax

from jaxmmo.base import checks

_keywords: weakref.WeakKeyDictionary[Any, set[str]] = weakref.WeakKeyDictionary()
"""The keywords that each module was built with."""


def _note_keywords(module: Any, names: Iterable[str]) -> None:
    """Records the keywords that a module was built with.

    `__init__` must call this, and not name `_keywords` itself: cloudpickle sends a user's class
    with every global that its methods name, and weak references cannot be pickled.
    """
    _keywords[module] = set(names)


def static(*, default: Any = dataclasses.MISSING, optional: bool = False) -> Any:
    """A field that sets a shape or picks a code path, so each value compiles its own program.

    An `optional` one is left out of a run's settings while it has its default, so that adding it
    to a class does not disown stored studies and checkpoints.
    """
    return dataclasses.field(default=default, metadata={"static": True, "optional": optional})


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(static,))
class Module:
    """Subclasses become frozen keyword-only dataclasses, registered as pytrees.

    `check` runs when a user builds one, and never when JAX rebuilds one from its leaves.
    """

    def __init_subclass__(cls) -> None:
        own_init = "__init__" in vars(cls)
        _redeclare_inherited_fields(cls)
        dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False, init=not own_init)(
            cls
        )
        jax.tree_util.register_pytree_node(cls, _flatten, functools.partial(_unflatten, cls))
        if not own_init:
            cls.__init__ = _checked(cls.__init__)  # type: ignore[method-assign]

    def check(self) -> None:
        """Validate the fields, and put them in their standard form with `settle`."""

    def settle(self, name: str, rule: Callable[..., Any], *limits: Any) -> None:
        """Replace a field by `rule(name, value, *limits)`. For use in `check` only."""
        vars(self)[name] = rule(name, getattr(self, name), *limits)

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some fields changed."""
        copy = type(self)(**{**vars(self), **changes})
        _note_keywords(copy, [*_keywords.get(self, ()), *changes])
        return copy

    def unchecked(self, **changes: Any) -> Self:
        """A copy with some fields changed, and nothing validated."""
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), **changes)
        return copy

    def __repr__(self) -> str:
        shown = (
            f"{field.name}={getattr(self, field.name)!r}"
            for field in dataclasses.fields(self)  # type: ignore[arg-type]
            if field.name == "pop_size" or repr(getattr(self, field.name)) != repr(field.default)
        )
        return f"{type(self).__name__}({', '.join(shown)})"


def _redeclare_inherited_fields(cls: Any) -> None:
    """Makes `epsilon = 0.2` in a subclass a new default. A dataclass would silently ignore it for
    want of an annotation, and would turn an annotated static field into a leaf."""
    for name, inherited in getattr(cls, "__dataclass_fields__", {}).items():
        default = vars(cls).get(name, dataclasses.MISSING)
        is_field = inherited in dataclasses.fields(cls)
        if is_field and isinstance(default, int | float | str | None):
            cls.__annotations__.setdefault(name, inherited.type)
            metadata = {**inherited.metadata, "optional": False}
            setattr(cls, name, dataclasses.field(default=default, metadata=metadata))


@functools.cache
def _names(cls: Any) -> tuple[list[str], list[str]]:
    """Static fields and leaves. Read on first use: a class sent to a worker is filled in late."""
    fields = dataclasses.fields(cls)
    fixed = [field.name for field in fields if field.metadata.get("static")]
    return fixed, [field.name for field in fields if field.name not in fixed]


def _flatten(module: Any) -> tuple[list[Any], tuple[Any, ...]]:
    fixed, leaves = _names(module.__class__)
    return [getattr(module, n) for n in leaves], tuple(getattr(module, n) for n in fixed)


def _unflatten(cls: Any, statics: tuple[Any, ...], children: Any) -> Any:
    module, (fixed, leaves) = object.__new__(cls), _names(cls)
    vars(module).update(zip(fixed + leaves, (*statics, *children), strict=True))
    return module


def _checked(build: Callable[..., None]) -> Any:
    @functools.wraps(build)
    def init(self: Any, *args: Any, **given: Any) -> None:
        name, (fixed, leaves) = type(self).__name__, _names(self.__class__)
        fixed = [n for n in fixed if n in given or not n.startswith("_")]
        if args:
            raise checks.InputError(f"{name} takes keywords only: {', '.join(fixed + leaves)}")
        checks.keywords(f"{name} parameter", given, fixed + leaves)
        build(self, **given)
        _note_keywords(self, given)
        self.check()

    return init


class Schedule(Module):
    """Holds an optax schedule where a number could stand, so that it is not taken for a leaf."""

    fn: Callable[[Any], Any] = static()


def number_or_schedule(name: str, value: Any, *limits: float) -> Any:
    if isinstance(value, Schedule):
        return value
    return Schedule(fn=value) if callable(value) else checks.number(name, value, *limits)


def scheduled_value(parameter: Any, generation: Any) -> Any:
    """The value of a number or a schedule in the given generation."""
    return parameter.fn(generation) if isinstance(parameter, Schedule) else parameter


def has_user_code(value: Any) -> bool:
    """Whether a module, or one of its parts, has a class or a function that is not jaxmmo's."""
    if not isinstance(value, Module):
        return callable(value)
    classes = type(value).__mro__[:-1]
    patched = (
        isinstance(member, types.FunctionType) and not member.__module__.startswith("jaxmmo.")
        for cls in classes
        for name, member in vars(cls).items()
        if name == "__call__" or not name.startswith("__")
    )
    subclassed = not all(cls.__module__.startswith("jaxmmo.") for cls in classes)
    return subclassed or any(patched) or any(map(has_user_code, vars(value).values()))


def was_set(module: Module, name: str) -> bool:
    """Whether the user chose a field's value: by a keyword, or as a subclass's new default."""
    declared = [cls for cls in type(module).__mro__ if name in vars(cls)]
    redeclared = len(declared) > 1 and not declared[0].__module__.startswith("jaxmmo.")
    value, default = getattr(module, name), getattr(type(module), name, None)
    differs = not (isinstance(value, int | float | None) and value == default)
    return redeclared or differs or name in _keywords.get(module, ())
