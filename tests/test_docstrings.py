"""Every public name has a full docstring, and every example in a docstring runs.

An example may use `mmo`, `jax`, `jnp` and `np` without importing them.
"""

import dataclasses
import doctest
import importlib
import inspect
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmmo as mmo
from tests.helpers.paths import ROOT

MODULES = mmo, mmo.problems, mmo.algorithms, mmo.metrics, mmo.plot, mmo.operators
MODULES += mmo.archives, mmo.emitters
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if callable(getattr(module, name))
} | {name: type(mmo.algorithms.get(name)) for name in mmo.algorithms.names()}
WITH_EXAMPLES = sorted(
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in (ROOT / "jaxmmo").rglob("*.py")
    if ">>> " in path.read_text(encoding="utf-8")
)


def own_arguments(thing):
    """A function's parameters, or the fields that a class adds to those of its bases."""
    if inspect.isclass(thing) and issubclass(thing, BaseException):
        return []
    if inspect.isclass(thing) and dataclasses.is_dataclass(thing):
        inherited = {
            k for base in thing.__bases__ for k in getattr(base, "__dataclass_fields__", ())
        }
        return [name for name in inspect.signature(thing).parameters if name not in inherited]
    return list(inspect.signature(thing).parameters)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_its_arguments_its_result_and_an_example(name):
    thing = PUBLIC[name]
    text = inspect.cleandoc(thing.__doc__ or "")
    sections = re.findall(r"^(?:Args|Attributes):\n((?:    .*\n|\n)*)", text + "\n", re.M)
    entries = re.findall(r"^    ([\w*, ]+):", "".join(sections), re.M)
    described = set(re.findall(r"\w+", " ".join(entries)))
    assert [a for a in own_arguments(thing) if a not in described and a[0] != "_"] == []
    assert inspect.isclass(thing) or "\nReturns:\n" in text
    assert "\nExamples:\n    >>> " in text


@pytest.mark.thorough
@pytest.mark.xdist_group("docstrings")
@pytest.mark.usefixtures("quick_compiler")
@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example", "mmo": mmo, "jax": jax, "jnp": jnp, "np": np}
    flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    failed, tried = doctest.testmod(
        importlib.import_module(module), globs=names, optionflags=flags, verbose=False
    )
    assert tried and not failed
