"""Describes the settings of a run as JSON: its problem, its algorithm's parameters and its budget.

Results store this description, and checkpoints and studies compare it before they reuse stored
work. Code is only named here; `fingerprint.py` identifies what it computes.
"""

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
from jax.typing import ArrayLike

from jaxmmo.algorithms import Algorithm
from jaxmmo.base.digests import as_numpy, digest
from jaxmmo.base.module import Module, Schedule, has_default
from jaxmmo.base.version import __version__
from jaxmmo.kernels.platform import devices
from jaxmmo.problems import Problem, evaluation


def values_digest(tree: Any) -> str:
    """A digest of the shapes and values of the arrays in a pytree, which ignores their dtypes."""
    arrays = list(map(as_numpy, jax.tree.leaves(tree)))
    return digest(
        [(a.shape, hashlib.sha256(np.real(a).astype(float).tobytes()).hexdigest()) for a in arrays]
    )


def _rounded(values: ArrayLike | list[Any]) -> list[str]:
    """Rounds to four digits, so that another machine's rounding errors do not look like an edit."""
    return [f"{v:.3e}" for v in np.ravel(values)]


def describe(value: Any) -> Any:
    """Describes a parameter, or a whole algorithm, with values that JSON can hold.

    An array or a schedule is given by a digest, a function by its name, and an unknown object by
    the name of its type.
    """
    if isinstance(value, Schedule):
        # A schedule is identified by its values at generations up to a million.
        generations = np.unique(np.geomspace(1, 1e6, 40).astype(int)) - 1
        return {"schedule": digest(_rounded([value.fn(generation) for generation in generations]))}
    if isinstance(value, Module):
        fields = {
            f.name: describe(getattr(value, f.name))
            for f in dataclasses.fields(value)  # type: ignore[arg-type]
            if not (f.metadata.get("optional") and has_default(value, f))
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
    """Describes a problem's names, bounds and options, with values that JSON can hold."""
    recipe = problem.reference.recipe if problem.reference else None
    has_default_tolerance = problem.tolerance is None or np.array_equal(
        problem.tolerance, evaluation.DEFAULT_TOLERANCE
    )
    nesting = problem.space.tree.to_json() if problem.space else None
    return {
        "name": problem.name,
        "recipe": recipe and [recipe[0], {key: describe(v) for key, v in recipe[1].items()}],
        "lower": np.asarray(problem.lower).tolist(),
        "upper": np.asarray(problem.upper).tolist(),
        **{
            k: list(getattr(problem, k)) for k in ("variables", "objectives", "maximize", "integer")
        },
        "constrained": problem.n_con > 0,
        # These keys are left out at their defaults, so that studies stored without them match.
        **({"space": json.loads(problem.space.text)} if problem.space else {}),
        **({} if has_default_tolerance else {"tolerance": np.asarray(problem.tolerance).tolist()}),
        **({"noisy": True} if problem.noisy else {}),
        **({} if nesting is None else {"nesting": nesting}),
        **({"repair": True} if problem.repair_fn else {}),
        **({"features": problem.n_features} if problem.n_features else {}),
    }


def describe_run(
    problem: Problem, algorithm: Algorithm, evaluations: int | None, initial: Any = None
) -> dict[str, Any]:
    """Describes a whole run. `initial` is the user's initial points, if there are any."""
    return {
        "problem": describe_problem(problem),
        "algorithm": {"name": algorithm.title, **describe(algorithm)},
        "evaluations": evaluations,
        "initial": None if initial is None else values_digest(initial),
        "precision": jax.dtypes.canonicalize_dtype(float).name,
    }


def sampled(problem: Problem) -> dict[str, str]:
    """Digests of a user's JAX problem: of its `data`, and of its values at eight fixed points.

    Unlike the digest of a trace, these can be compared across releases of JAX. But they miss
    changes that are small or local. The dict is empty for a black box, and for a problem that has a
    `reference`.
    """
    if problem.reference or problem.is_black_box:
        return {}
    lower, upper = problem.encoding.axes[:2]
    # Squares times the golden ratio, modulo 1, give fixed but irregular points in the unit cube.
    unit = np.modf(np.arange(1, 8 * len(lower) + 1) ** 2 * 0.6180339887)[0].reshape(8, -1)
    x = problem.encoding.decode(lower + unit * (upper - lower))
    outcome = problem.outcome(x, key=evaluation.FIXED_KEY)
    values = digest([_rounded(v) for v in jax.tree.leaves(outcome)])
    return {"function": values, "data": values_digest(problem.data)}


def differences(old: Any, new: Any, path: str = "") -> list[str]:
    """A message for each setting that differs between two descriptions."""
    if isinstance(old, dict) and isinstance(new, dict):
        # For another problem or algorithm, the name says enough and the rest would be noise.
        keys = ["name"] if old.get("name") != new.get("name") else {**old, **new}
        return [d for k in keys for d in differences(old.get(k), new.get(k), f"{path} {k}".strip())]
    return [] if old == new else [f"{path} was {_abbreviated(old)} and is now {_abbreviated(new)}"]


def _abbreviated(value: object) -> str:
    return textwrap.shorten(repr(value), 200, placeholder=" ...")


def versions() -> dict[str, str]:
    """The versions of the software, and the kind of device, that results are computed with."""
    return {
        "jaxmmo": __version__,
        "jax": jax.__version__,
        "numpy": np.__version__,
        "python": platform.python_version(),
        "backend": devices()[0].platform,
    }
