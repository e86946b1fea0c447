"""Multimodal multi-objective optimisation in JAX."""

import importlib
from typing import Any

from jaxmmo import algorithms, metrics, operators, problems
from jaxmmo.algorithms import MOEAD, MOEADMM, NSGA2, NSGA3, Algorithm, Atlas, CoMMEA, KGridMOEAD
from jaxmmo.answers.polish import polish
from jaxmmo.answers.result import Result, load
from jaxmmo.base.checks import InputError
from jaxmmo.base.module import static
from jaxmmo.base.version import __version__
from jaxmmo.experiments.study import study
from jaxmmo.experiments.sweep import sweep
from jaxmmo.operators.weights import DCWV
from jaxmmo.problems import Problem
from jaxmmo.runner.ask_tell import AskTell
from jaxmmo.runner.evaluator import EvaluationError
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
    "CoMMEA",
    "EvaluationError",
    "InputError",
    "KGridMOEAD",
    "Problem",
    "Result",
    "__version__",
    "algorithms",
    "load",
    "metrics",
    "minimize",
    "operators",
    "polish",
    "problems",
    "static",
    "study",
    "sweep",
]


def __getattr__(name: str) -> Any:
    """`jaxmmo.plot` loads matplotlib, so it is imported on first use."""
    if name == "plot":
        return importlib.import_module("jaxmmo.plot")
    raise AttributeError(f"module 'jaxmmo' has no attribute {name!r}")
