"""What defines a run, as JSON. It is kept in results, and compared before old work is reused."""

import dataclasses
import functools
import hashlib
import json
import platform
import textwrap
import types
from typing import Any

import jax
import numpy as np

from jaxmmo.algorithms import Algorithm
from jaxmmo.base.digests import as_numpy, digest
from jaxmmo.base.module import Module, Schedule
from jaxmmo.base.version import __version__
from jaxmmo.kernels.platform import devices
from jaxmmo.problems import Problem, evaluation


def values_digest(tree: Any) -> str:
    """A digest of the numbers in some arrays, whatever their types."""
    arrays = list(map(as_numpy, jax.tree.leaves(tree)))
    return digest(
        [(a.shape, hashlib.sha256(np.real(a).astype(float).tobytes()).hexdigest()) for a in arrays]
    )


def _rounded(values: Any) -> list[str]:
    """Few digits, so that another machine's rounding does not pass for another function."""
    return [f"{v:.3e}" for v in np.ravel(values)]


def describe(value: Any) -> Any:
    """A parameter, or a whole algorithm. Code is only named: `Fingerprint` says what it does."""
    if isinstance(value, Schedule):
        steps = np.unique(np.geomspace(1, 1e6, 40).astype(int)) - 1
        return {"schedule": digest(_rounded([value.fn(step) for step in steps]))}
    if isinstance(value, Module):
        fields = {
            f.name: describe(getattr(value, f.name))
            for f in dataclasses.fields(value)  # type: ignore[arg-type]
            if not (f.metadata.get("optional") and getattr(value, f.name) == f.default)
        }
        if (revision := getattr(value, "revision", 1)) != 1:
            fields["revision"] = revision
        return {"class": type(value).__name__, **fields}
    if isinstance(value, functools.partial):
        return [describe(v) for v in (value.func, *value.args, *sorted(value.keywords.items()))]
    if isinstance(value, types.FunctionType):
        return {"function": value.__name__}
    if isinstance(value, list | tuple):
        return [describe(item) for item in value]
    if isinstance(value, dict):
        return {str(key): describe(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        array = as_numpy(value)
        return array.item() if array.ndim == 0 else {"array": values_digest(array)}
    return value if isinstance(value, str | int | float | None) else type(value).__name__


def describe_problem(problem: Problem) -> dict[str, Any]:
    recipe = problem.reference.recipe if problem.reference else None
    usual = problem.tolerance is None or np.array_equal(
        problem.tolerance, evaluation.DEFAULT_TOLERANCE
    )
    return {
        "name": problem.name,
        "recipe": recipe and [recipe[0], {key: describe(v) for key, v in recipe[1].items()}],
        "lower": np.asarray(problem.lower).tolist(),
        "upper": np.asarray(problem.upper).tolist(),
        **{
            k: list(getattr(problem, k)) for k in ("variables", "objectives", "maximize", "integer")
        },
        "constrained": problem.n_con > 0,
        # Only where they are used, so that the digests of stored studies stay as they are.
        **({"space": json.loads(problem.space.text)} if problem.space else {}),
        **({} if usual else {"tolerance": np.asarray(problem.tolerance).tolist()}),
        **({"noisy": True} if getattr(problem.fn, "noisy", False) is True else {}),
    }


def settings(
    problem: Problem, algorithm: Algorithm, evaluations: int | None, initial: Any = None
) -> dict[str, Any]:
    return {
        "problem": describe_problem(problem),
        "algorithm": {"name": algorithm.title, **describe(algorithm)},
        "evaluations": evaluations,
        "initial": None if initial is None else values_digest(initial),
        "precision": jax.dtypes.canonicalize_dtype(float).name,
    }


def sampled(problem: Problem) -> dict[str, str]:
    """Digests of a user's JAX function that hold across releases of JAX, as a trace does not: of
    its data, and of its values at eight fixed points. They miss small and local changes."""
    if problem.reference or problem.is_black_box:
        return {}
    lower, upper = problem.encoding.axes[:2]
    unit = np.modf(np.arange(1, 8 * len(lower) + 1) ** 2 * 0.6180339887)[0].reshape(8, -1)
    outcome = problem.outcome(problem.encoding.decode(lower + unit * (upper - lower)))
    values = digest([_rounded(v) for v in jax.tree.leaves(outcome)])
    return {"function": values, "data": values_digest(problem.data)}


def differences(old: Any, new: Any, path: str = "") -> list[str]:
    """The settings that differ, by name."""
    if isinstance(old, dict) and isinstance(new, dict):
        keys = ["name"] if old.get("name") != new.get("name") else {**old, **new}
        return [d for k in keys for d in differences(old.get(k), new.get(k), f"{path} {k}".strip())]
    return [] if old == new else [f"{path} was {_short(old)} and is now {_short(new)}"]


def _short(value: Any) -> str:
    return textwrap.shorten(repr(value), 200, placeholder=" ...")


def versions() -> dict[str, str]:
    return {
        "jaxmmo": __version__,
        "jax": jax.__version__,
        "numpy": np.__version__,
        "python": platform.python_version(),
        "backend": devices()[0].platform,
    }
