"""Multimodal multi-objective optimisation in JAX.

Names load on first use, so a worker process that only needs `Outcome` never imports JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jaxmmo.base.version import __version__

if TYPE_CHECKING:
    from jaxmmo import algorithms, archives, emitters, metrics, operators, problems
    from jaxmmo.algorithms import MOEAD, MOEADMM, NSGA2, NSGA3, Algorithm, Atlas, CoMMEA, KGridMOEAD
    from jaxmmo.base.errors import EvaluationError, InputError
    from jaxmmo.base.module import static
    from jaxmmo.base.outcome import Outcome
    from jaxmmo.experiments.study import study
    from jaxmmo.experiments.sweep import sweep
    from jaxmmo.experiments.tuning.tune import tune
    from jaxmmo.operators.weights import DCWV
    from jaxmmo.problems import Problem
    from jaxmmo.problems.variables import Choice, Integer, Permutation, Real
    from jaxmmo.results.comparing import compare
    from jaxmmo.results.polish import polish
    from jaxmmo.results.result import Result, load
    from jaxmmo.runner.ask_tell import AskTell
    from jaxmmo.runner.compilation_cache import cache_compilations
    from jaxmmo.runner.minimize import minimize

__all__ = [
    "DCWV",
    "MOEAD",
    "MOEADMM",
    "NSGA2",
    "NSGA3",
    "Algorithm",
    "AskTell",
    "Atlas",
    "Choice",
    "CoMMEA",
    "EvaluationError",
    "InputError",
    "Integer",
    "KGridMOEAD",
    "Outcome",
    "Permutation",
    "Problem",
    "Real",
    "Result",
    "__version__",
    "algorithms",
    "archives",
    "cache_compilations",
    "compare",
    "emitters",
    "load",
    "metrics",
    "minimize",
    "operators",
    "polish",
    "problems",
    "static",
    "study",
    "sweep",
    "tune",
]

_MODULES = "algorithms", "archives", "emitters", "metrics", "operators", "plot", "problems"
_HOMES = {
    "algorithms": "MOEAD MOEADMM NSGA2 NSGA3 Algorithm Atlas CoMMEA KGridMOEAD",
    "results.comparing": "compare",
    "results.polish": "polish",
    "results.result": "Result load",
    "base.errors": "EvaluationError InputError",
    "base.module": "static",
    "base.outcome": "Outcome",
    "experiments.study": "study",
    "experiments.sweep": "sweep",
    "experiments.tuning.tune": "tune",
    "operators.weights": "DCWV",
    "problems": "Problem",
    "problems.variables": "Choice Integer Permutation Real",
    "runner.ask_tell": "AskTell",
    "runner.compilation_cache": "cache_compilations",
    "runner.minimize": "minimize",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"jaxmmo.{name}")
    for home, names in _HOMES.items():
        if name in names.split():
            globals()[name] = getattr(importlib.import_module(f"jaxmmo.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'jaxmmo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_MODULES})
