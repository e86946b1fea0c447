"""Reads a Python function's bytecode into a form that ignores variable names and line numbers.

The problem: an edit to a black box must be noticed, but a new comment or a renamed variable must
not count as an edit. The source text changes in all of these cases, and is not always available.

The method: list the instructions, and replace each variable by a number, in order of first use.
`object_digests.py` hashes this list, and follows the variables to the values that they hold. The
instructions differ between minor versions of Python, so such an upgrade counts as an edit.
"""

import ast
import dis
import importlib.util
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from jaxmmo.base import origins
from jaxmmo.base.digests import digest

_SKIPPED_INSTRUCTIONS = "NOP", "MAKE_CELL", "EXTENDED_ARG", "LOAD_CLOSURE"
"""Bookkeeping, which can change with the layout of the source or the names of its variables."""


class Variable(NamedTuple):
    """A variable that a function uses. One that is not global is local, or is in a closure."""

    is_global: bool
    name: str


def instructions(code: types.CodeType) -> tuple[list[Any], dict[Variable, int]]:
    """The instructions of a function, including those of the functions that it defines.

    Returns:
        A list of `[operation, operand]` pairs that JSON can hold, and the number that stands for
        each variable in that list.
    """
    numbers: dict[Variable, int] = {}
    return _instructions(code, numbers), numbers


def _instructions(code: types.CodeType, numbers: dict[Variable, int]) -> list[Any]:
    """Lists one code object's instructions, and adds each new variable to `numbers`."""
    listing = []
    for instruction in dis.get_instructions(code):
        operation, operand = instruction.opname, instruction.argval
        if operation in _SKIPPED_INSTRUCTIONS:
            continue
        is_global = operation.endswith(("_GLOBAL", "_NAME")) and operation != "IMPORT_NAME"
        if isinstance(operand, types.CodeType):
            operand = _instructions(operand, numbers)
        elif is_global or instruction.opcode in (*dis.haslocal, *dis.hasfree):
            names = operand if isinstance(operand, tuple) else (operand,)
            operand = [numbers.setdefault(Variable(is_global, n), len(numbers)) for n in names]
        elif operation == "IMPORT_NAME":
            operand = [operand, _source_digest(operand)]
        elif operation == "KW_NAMES":  # In Python 3.11, `dis` does not look this constant up.
            operand = code.co_consts[instruction.arg or 0]
        elif type(operand) is frozenset:  # The order of a set differs between processes.
            operand = sorted(map(repr, operand))
        else:
            operand = repr(operand)
        listing.append([operation, operand])
    return listing


def names_used(code: types.CodeType) -> frozenset[str]:
    """The names of the attributes and globals that a function, or one that it defines, uses."""
    return frozenset(name for inner in _code_objects(code) for name in inner.co_names)


def _code_objects(code: types.CodeType) -> Iterator[types.CodeType]:
    """A code object and all those that are nested in it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _code_objects(constant)


def _source_digest(module: str) -> str | None:
    """A digest of the syntax trees of a user's module or package. It is None for any other.

    A module that a function imports in its body may not be loaded yet, so its files are read.
    """
    spec = importlib.util.find_spec(module.partition(".")[0]) if module else None
    if spec is None:
        return None
    origin = str(spec.origin)
    if not origin.endswith(".py") or origins.is_installed(origin):
        return None
    file = Path(origin)
    files = sorted(file.parent.rglob("*.py")) if spec.submodule_search_locations else [file]
    return digest([ast.dump(ast.parse(path.read_bytes())) for path in files])
