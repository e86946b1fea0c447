"""Parts: the pieces of an algorithm that a user can replace, and the checks on them."""

import dataclasses
import inspect
import math
import typing
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jaxmmo.base import checks
from jaxmmo.base.errors import InputError
from jaxmmo.base.module import Module


class Part(Module):
    """The base class for a replaceable piece of an algorithm that has numbers of its own.

    Wherever an algorithm takes a function, such as `variation` or `scalarizing`, it also takes a
    part whose `__call__` has the same arguments. Each annotated attribute is a keyword argument and
    a leaf of the pytree. So all its values share one compiled program, and `sweep` reaches it by a
    dotted name such as "variation.sigma". Declare an attribute with `static` if it sets a shape.

    Examples:
        >>> class GaussianStep(mmo.operators.Part):
        ...     sigma: float = 0.05
        ...
        ...     def __call__(self, key, parent, context):
        ...         step = self.sigma * (context.upper - context.lower)
        ...         return parent + step * jax.random.normal(key, parent.shape)
        >>> mmo.NSGA2(variation=GaussianStep(sigma=0.1))
        NSGA2(pop_size=100, variation=GaussianStep(sigma=0.1))
    """

    def check(self) -> None:
        """Validates the fields that were declared with `number` or `size`, and the inner parts."""
        for cls in type(self).__mro__:
            if cls.__module__.startswith("jaxmmo."):
                check_parts(self, cls)
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            if "rule" in field.metadata:
                self.settle(field.name, *field.metadata["rule"])


def check_parts(module: Module, cls: type) -> None:
    """Refuses a value of the wrong class in any field that `cls` annotates as a kind of `Part`."""
    for name, annotation in inspect.get_annotations(cls).items():
        kind, value = (typing.get_args(annotation) or [annotation])[0], getattr(module, name, None)
        if isinstance(kind, type) and issubclass(kind, Part) and not isinstance(value, annotation):
            or_none = " or None" * isinstance(None, annotation)
            raise InputError(f"{name} must be an object of {kind.__name__}{or_none}; got {value!r}")


def number(default: float, least: float = 0, most: float = math.inf) -> Any:
    """Declares a number of a `Part`, which is a leaf, with its inclusive limits."""
    return dataclasses.field(
        default=float(default), metadata={"rule": (checks.number, least, most)}
    )


def size(default: int, least: int = 1, optional: bool = False) -> Any:
    """Declares a whole number of a `Part` that sets the shape of arrays, and so is static.

    `optional` is as in `static`.
    """
    metadata = {"static": True, "optional": optional, "rule": (checks.whole_number, least)}
    return dataclasses.field(default=default, metadata=metadata)


def _required_arguments(name: str, value: object, form: str) -> int | None:
    """How many positional arguments a function needs, or None if it takes any number.

    An argument named `context` counts even if it has a default.
    """
    if isinstance(value, type):
        raise InputError(f"{name} must be an object, not a class: write {value.__name__}()")
    if not callable(value):
        raise InputError(f"{name} must be {form}; got {value!r}")
    try:
        parameters = inspect.signature(value).parameters.values()
    except ValueError:  # Some built-in functions have no signature.
        return None
    if any(p.kind == p.VAR_POSITIONAL for p in parameters):
        return None
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    return sum(p.default is p.empty or p.name == "context" for p in positional)


def check_function(name: str, value: object, arguments: int, form: str) -> None:
    """Refuses a value that cannot be called with so many arguments. `form` says what would work."""
    if _required_arguments(name, value, form) in (None, arguments):
        return
    try:
        inspect.signature(value).bind(*range(arguments))  # type: ignore[arg-type]
    except TypeError:
        raise InputError(f"{name} must be {form}; this one takes other arguments") from None


def count_parents(variation: Callable[..., Array]) -> int:
    """The number of parents that a variation takes: its arguments between the key and the context.

    A variation that takes `*arguments` gives the number in an attribute, `n_parents`.
    """
    form = (
        "an operator such as operators.DifferentialEvolution(), or a function "
        "(key, a, b, ..., context) with one argument for each parent"
    )
    required = _required_arguments("variation", variation, form)
    count = getattr(variation, "n_parents", None) if required is None else required - 2
    if required is None and not isinstance(count, int):
        raise InputError("a variation that takes *arguments needs a static attribute, n_parents")
    if count is None or count < 1:
        raise InputError(f"variation must be {form}; this one takes no parent")
    return count


def checked_output(name: str, output: object, shape: tuple[int, ...]) -> Array:
    """What a user's part returned, as floats. It must be one array of the given shape."""
    is_array = hasattr(output, "shape") or isinstance(output, int | float)
    if not is_array or jnp.shape(output) != shape:  # type: ignore[arg-type]
        wanted = f"one array of shape {shape}" if shape else "one number"
        found = f"shape {jnp.shape(output)}" if is_array else type(output).__name__  # type: ignore[arg-type]
        raise InputError(f"{name} must return {wanted}; got {found}")
    return jnp.asarray(output, float)
