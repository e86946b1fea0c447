"""Walks and rewrites jaxprs, the programs that JAX records when it traces a function.

A jaxpr is a list of equations, each of which applies one primitive operation. Two things make it
awkward to inspect, and these functions hide both:

- It is nested. The body of a loop, a branch or a jitted call is another jaxpr, which is stored in
  the parameters of an equation.
- Its constants are in two places: in the `consts` of a closed jaxpr, and as literals among the
  inputs of its equations and among its outputs.

The functions accept open and closed jaxprs, in the forms that JAX 0.10 and 0.12 give them.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Set
from typing import Any, TypeAlias

import jax
from jax.extend import core

AnyJaxpr: TypeAlias = "core.Jaxpr | core.ClosedJaxpr"


def is_jaxpr(value: object) -> bool:
    """Whether a value, such as a parameter of an equation, is an open or a closed jaxpr."""
    return isinstance(value, core.Jaxpr | core.ClosedJaxpr)


def split_constants(jaxpr: Any) -> tuple[core.Jaxpr, list[Any]]:
    """Splits a closed jaxpr into the open jaxpr and its `consts`. An open jaxpr has no `consts`."""
    return getattr(jaxpr, "jaxpr", jaxpr), list(getattr(jaxpr, "consts", ()))


def _all_jaxprs(value: Any) -> Iterator[AnyJaxpr]:
    """Every jaxpr in a value, including those inside loops, branches and calls."""
    if is_jaxpr(value):
        yield value
        for eqn in value.eqns:
            yield from _all_jaxprs(tuple(eqn.params.values()))
    elif isinstance(value, tuple | list):
        yield from itertools.chain.from_iterable(map(_all_jaxprs, value))


def equations(jaxpr: AnyJaxpr) -> Iterator[core.JaxprEqn]:
    """Every equation, including those inside loops, branches and calls."""
    return (eqn for inner in _all_jaxprs(jaxpr) for eqn in inner.eqns)


def constants(jaxpr: AnyJaxpr) -> Iterator[Any]:
    """The value of every constant and literal, including those inside loops, branches and calls."""
    for inner in _all_jaxprs(jaxpr):
        open_jaxpr, consts = split_constants(inner)
        atoms = itertools.chain(open_jaxpr.outvars, *(eqn.invars for eqn in open_jaxpr.eqns))
        yield from consts
        yield from (atom.val for atom in atoms if isinstance(atom, core.Literal))


def _map_inner_jaxprs(fn: Callable[[Any], AnyJaxpr], eqn: core.JaxprEqn) -> core.JaxprEqn:
    """The equation with `fn` applied to each jaxpr among its parameters, such as a loop's body."""

    def mapped(value: Any) -> Any:
        if isinstance(value, tuple) and any(map(is_jaxpr, value)):  # Such as a `cond`'s branches.
            items = map(mapped, value)
            is_named_tuple = hasattr(value, "_fields")
            return type(value)(*items) if is_named_tuple else tuple(items)
        return fn(value) if is_jaxpr(value) else value

    return eqn.replace(params={name: mapped(value) for name, value in eqn.params.items()})


def map_constants(fn: Callable[[Any], Any], jaxpr: Any) -> Any:
    """Rebuilds a jaxpr with `fn` applied to every constant and literal, at any depth."""

    def map_atom(atom: Any) -> Any:
        """An atom is JAX's term for either a variable or a literal."""
        return core.Literal(fn(atom.val), atom.aval) if isinstance(atom, core.Literal) else atom

    def map_equation(eqn: core.JaxprEqn) -> core.JaxprEqn:
        eqn = _map_inner_jaxprs(functools.partial(map_constants, fn), eqn)
        return eqn.replace(invars=list(map(map_atom, eqn.invars)))

    open_jaxpr, consts = split_constants(jaxpr)
    open_jaxpr = open_jaxpr.replace(
        eqns=list(map(map_equation, open_jaxpr.eqns)),
        outvars=list(map(map_atom, open_jaxpr.outvars)),
        debug_info=open_jaxpr.debug_info,
    )
    if not hasattr(jaxpr, "consts"):
        return open_jaxpr
    return jaxpr.replace(jaxpr=open_jaxpr, consts=list(map(fn, consts)))


def replaced_by_call(eqn: Any, fn: Callable[..., Any]) -> core.JaxprEqn:
    """An equation with the same inputs and outputs as this one, which calls `fn` under `jit`."""
    shapes = [jax.ShapeDtypeStruct(v.aval.shape, v.aval.dtype) for v in eqn.invars]
    (call,) = jax.make_jaxpr(jax.jit(fn))(*shapes).eqns
    return eqn.replace(primitive=call.primitive, params=call.params)


def with_equations_replaced(
    fn: Callable[..., Any], primitives: Set[str], replace: Callable[[Any], core.JaxprEqn]
) -> Callable[..., Any]:
    """Returns `fn` with `replace` applied to each equation of those primitives, at any depth."""

    def rewrite_equation(eqn: core.JaxprEqn) -> core.JaxprEqn:
        return replace(eqn) if eqn.primitive.name in primitives else _map_inner_jaxprs(rewrite, eqn)

    def rewrite(jaxpr: Any) -> Any:
        if primitives.isdisjoint(eqn.primitive.name for eqn in equations(jaxpr)):
            return jaxpr
        if getattr(jaxpr, "jaxpr", jaxpr) is not jaxpr:  # A closed jaxpr, which wraps an open one.
            return jaxpr.replace(jaxpr=rewrite(jaxpr.jaxpr))
        return jaxpr.replace(eqns=list(map(rewrite_equation, jaxpr.eqns)))

    @functools.wraps(fn)
    def rewritten(*args: Any) -> Any:
        traced, shapes = jax.make_jaxpr(fn, return_shape=True)(*args)
        outputs = core.jaxpr_as_fun(rewrite(traced))(*jax.tree.leaves(args))
        return jax.tree.unflatten(jax.tree.structure(shapes), outputs)

    return rewritten
