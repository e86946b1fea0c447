"""`Module`: frozen dataclasses that are pytrees. Algorithms, their parts and problems are modules.

A field is one of three kinds. A plain field is a leaf, so one compiled program serves all its
values. A `static` field is compiled in. A `part` field holds a replaceable piece of an algorithm,
and is static or not according to its value.
"""

import dataclasses
import functools
import inspect
import types
import weakref
from collections.abc import Callable, Hashable, Iterable
from typing import Any, ClassVar, NamedTuple, Self, dataclass_transform

import jax

from jaxmmo.base import bytecode, checks

_keywords: weakref.WeakKeyDictionary["Module", set[str]] = weakref.WeakKeyDictionary()
"""The keywords that the user built each module with."""


def static(*, default: Any = dataclasses.MISSING, optional: bool = False) -> Any:
    """Declares a field that sets a shape or picks a code path. Each value compiles its own program.

    Args:
        default: The field's default value. It must be hashable.
        optional: Whether to leave the field out of a run's stored settings while it has its
            default. Use this when you add a field to a class, so that the studies and checkpoints
            that were stored without it still match.

    Returns:
        A dataclass field.

    Examples:
        >>> class Islands(mmo.NSGA2):
        ...     islands: int = mmo.static(default=4)
        >>> Islands(islands=2)
        Islands(pop_size=100, islands=2)
    """
    return dataclasses.field(
        default=default, metadata={"static": True, **_optional(optional, default)}
    )


def part(*, default: Any, optional: bool = False) -> Any:
    """Declares a field that holds a replaceable part. `optional` is as in `static`.

    A name or a plain function in it is static. A number is a leaf, and so are a module's numbers.
    """
    return dataclasses.field(
        default=default, metadata={"part": True, **_optional(optional, default)}
    )


def _optional(optional: bool, default: object) -> dict[str, bool]:
    """A subclass that gives the field another default clears "optional", and keeps "is_option"."""
    return {"optional": optional, "is_option": optional and default is None}


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(static, part))
class Module:
    """Each subclass becomes a frozen, keyword-only dataclass, and is registered as a pytree.

    `check` runs when a user builds one, and never when JAX rebuilds one from its leaves.
    """

    def __init_subclass__(cls) -> None:
        has_own_init = "__init__" in vars(cls)
        _redeclare_inherited_fields(cls)
        dataclasses.dataclass(
            frozen=True, kw_only=True, eq=False, repr=False, init=not has_own_init
        )(cls)
        jax.tree_util.register_pytree_node(cls, _flatten, functools.partial(_unflatten, cls))
        if not has_own_init:
            cls.__init__ = _with_checks(cls.__init__)  # type: ignore[method-assign]

    def check(self) -> None:
        """Validates the fields, and puts them in their standard form with `settle`."""

    def settle(self, name: str, rule: Callable[..., Any], *limits: Any) -> None:
        """Replaces a field's value by `rule(name, value, *limits)`. Only `check` may call this."""
        vars(self)[name] = rule(name, getattr(self, name), *limits)

    def replace(self, **changes: Any) -> Self:
        """Makes a copy with some fields changed, and validates it.

        Args:
            **changes: The new values, by name.

        Returns:
            The copy. The original is unchanged.

        Examples:
            >>> mmo.MOEADMM().replace(slots=2)
            MOEADMM(pop_size=300, slots=2)
        """
        copy = object.__new__(type(self))
        _note_keywords(copy, [*_keywords.get(self, ()), *changes])
        copy.__init__(**{**vars(self), **changes})  # type: ignore[misc]
        return copy

    def unchecked(self, **changes: Any) -> Self:
        """A copy with some fields changed, and nothing validated. It is for the library's use."""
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


def option(module: Module, name: str) -> Any:
    """The value of an optional field whose default is None.

    Such a field is newer than some users' subclasses, which may already use its name for something
    else (`_has_own_meaning`). In such a class the option counts as not set.
    """
    return getattr(module, name) if is_option(module, name) else None


def has_default(module: Module, field: dataclasses.Field[Any]) -> bool:
    """Whether a field has its default value. A part does if its class and its own fields match."""
    return _are_equal(getattr(module, field.name), field.default)


def _are_equal(a: object, b: object) -> bool:
    if isinstance(a, Module) and type(a) is type(b):
        return all(_are_equal(value, getattr(b, name)) for name, value in vars(a).items())
    return a is b or (getattr(a, "shape", ()) == () and bool(a == b))


def is_option(module: Module, name: str) -> bool:
    """Whether a field is optional with the default None, and keeps its meaning in this class."""
    return module.__dataclass_fields__[name].metadata.get("is_option", False)  # type: ignore[attr-defined]


def _redeclare_inherited_fields(cls: Any) -> None:
    """Makes `epsilon = 0.2` in the body of a subclass the new default of that field.

    A dataclass would silently ignore it for want of an annotation. With an annotation, it would
    turn a static field into a leaf.
    """
    for name, inherited in getattr(cls, "__dataclass_fields__", {}).items():
        if name not in vars(cls) or inherited not in dataclasses.fields(cls):
            continue
        default = vars(cls)[name]
        if inherited.metadata.get("is_option") and _has_own_meaning(cls, name):
            cls.__annotations__.setdefault(name, ClassVar[Any])
        elif not (isinstance(default, dataclasses.Field) or _is_method(cls, default)):
            cls.__annotations__.setdefault(name, inherited.type)
            metadata = {**inherited.metadata, "optional": False}
            setattr(cls, name, _field_with_default(default, metadata))
        elif isinstance(default, dataclasses.Field) and inherited.metadata.get("is_option"):
            default.metadata = types.MappingProxyType({**default.metadata, "is_option": True})


def _field_with_default(default: Any, metadata: dict[str, bool]) -> Any:
    default = default.__func__ if isinstance(default, staticmethod) else default
    if isinstance(default, Hashable):
        return dataclasses.field(default=default, metadata=metadata)
    # A dataclass refuses a list or an array as a plain default.
    return dataclasses.field(default_factory=lambda: default, metadata=metadata)


def _has_own_meaning(cls: type, name: str) -> bool:
    """Whether a subclass uses the name of an option for something of its own.

    It does if the name is a method or holds text, which no option does, or if the subclass's own
    code reads a value that is not a part. A subclass that only sets a default need not read it.
    """
    member = vars(cls)[name]
    default = member.default if isinstance(member, dataclasses.Field) else member
    if isinstance(default, str) or _is_method(cls, member):
        return True
    if isinstance(default, Module):
        return False
    functions = (getattr(other, "fget", other) for other in vars(cls).values())
    codes = (fn.__code__ for fn in functions if isinstance(fn, types.FunctionType))
    return any(name in bytecode.names_used(code) for code in codes)


def _is_method(cls: type, member: object) -> bool:
    """Whether a class attribute is a method, as opposed to a function that is a field's value."""
    if isinstance(member, types.FunctionType):
        return list(inspect.signature(member).parameters)[:1] == ["self"]
    if isinstance(member, staticmethod):
        return getattr(member.__func__, "__qualname__", "").startswith(f"{cls.__qualname__}.")
    return isinstance(member, property | functools.cached_property | classmethod)


class _Fields(NamedTuple):
    static: list[str]
    dynamic: list[str]
    parts: set[str]
    """Those dynamic fields that were declared with `part`."""


@functools.cache
def _fields(cls: Any) -> _Fields:
    """They are read on first use, because a class that is sent to a worker gets its fields late."""
    fields = dataclasses.fields(cls)
    return _Fields(
        [field.name for field in fields if field.metadata.get("static")],
        [field.name for field in fields if not field.metadata.get("static")],
        {field.name for field in fields if field.metadata.get("part")},
    )


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class _StaticPart:
    """Carries a name or a plain function through a pytree, as a node that has no leaves."""

    value: Any


def _is_static_part(value: object) -> bool:
    return isinstance(value, str) or (callable(value) and jax.tree_util.all_leaves([value]))


def _flatten(module: Any) -> tuple[list[Any], tuple[Any, ...]]:
    fields, children = _fields(module.__class__), []
    for name in fields.dynamic:
        value = getattr(module, name)
        is_static = name in fields.parts and _is_static_part(value)
        children.append(_StaticPart(value) if is_static else value)
    return children, tuple(getattr(module, name) for name in fields.static)


def _unflatten(cls: Any, statics: tuple[Any, ...], children: Iterable[Any]) -> Any:
    module, fields = object.__new__(cls), _fields(cls)
    values = (child.value if isinstance(child, _StaticPart) else child for child in children)
    vars(module).update(zip(fields.static + fields.dynamic, (*statics, *values), strict=True))
    return module


def _note_keywords(module: Module, names: Iterable[str]) -> None:
    """Records the keywords that the user gave, unless `replace` has already done so.

    `__init__` must call this, and not name `_keywords` itself: cloudpickle sends a user's class
    with every global that its methods name, and weak references cannot be pickled.
    """
    _keywords.setdefault(module, set(names))


def _with_checks(dataclass_init: Callable[..., None]) -> Any:
    """An `__init__` that explains a wrong argument, and then calls `check`."""

    @functools.wraps(dataclass_init)
    def init(self: Any, *args: Any, **given: Any) -> None:
        name, fields = type(self).__name__, _fields(self.__class__)
        known = [n for n in fields.static if n in given or not n.startswith("_")] + fields.dynamic
        if args:
            raise checks.InputError(f"{name} takes keywords only: {', '.join(known)}")
        checks.keywords(f"{name} parameter", given, known)
        dataclass_init(self, **given)
        _note_keywords(self, given)
        self.check()

    return init


class Schedule(Module):
    """Holds an optax schedule in a field that usually holds a number, as a static value."""

    fn: Callable[[Any], Any] = static()


def number_or_schedule(name: str, value: Any, *limits: float) -> Any:
    """A rule for `settle`: a number within the limits, or a function of the generation."""
    if isinstance(value, Schedule):
        return value
    return Schedule(fn=value) if callable(value) else checks.number(name, value, *limits)


def scheduled_value(parameter: Any, generation: jax.Array) -> Any:
    """The value that a number or a schedule has in the given generation."""
    return parameter.fn(generation) if isinstance(parameter, Schedule) else parameter


def has_user_code(value: object) -> bool:
    """Whether a module, or one of its parts, has a class or a function that is not jaxmmo's."""
    if isinstance(value, tuple):  # Such as an optax optimiser, which is a tuple of functions.
        return any(map(has_user_code, value))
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


def was_given(module: Module, name: str) -> bool:
    """Whether the user passed this keyword, to the class or to `replace`."""
    return name in _keywords.get(module, ())


def was_set(module: Module, name: str) -> bool:
    """Whether the user chose a field's value: by a keyword, or as a subclass's new default."""
    declared = [cls for cls in type(module).__mro__ if name in vars(cls)]
    redeclared = len(declared) > 1 and not declared[0].__module__.startswith("jaxmmo.")
    value, default = getattr(module, name), getattr(type(module), name, None)
    differs = not (isinstance(value, int | float | None) and value == default)
    return redeclared or differs or was_given(module, name)
