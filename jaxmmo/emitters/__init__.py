"""Emitters propose points, and a scheduler shares the evaluations between them.

The names in `__all__` are public, for changing Atlas and for your own algorithms.
"""

from jaxmmo.emitters.adaptive_variation import AdaptiveVariation
from jaxmmo.emitters.discrete_search import ParetoLocalSearch
from jaxmmo.emitters.emitter import Emitter, Feedback, Proposal, Sizes
from jaxmmo.emitters.final_selection import FinalSelection
from jaxmmo.emitters.gradient_search import GradientSearch
from jaxmmo.emitters.local_search import LocalSearch
from jaxmmo.emitters.quasi_newton import QuasiNewton
from jaxmmo.emitters.restart_es import RestartES
from jaxmmo.emitters.scheduler import Roles, Scheduler
from jaxmmo.emitters.start_sampling import StartSampling
from jaxmmo.emitters.starts import Starts
from jaxmmo.emitters.subset_filling import HillValleyTest, SubsetFilling
from jaxmmo.emitters.surrogate import Surrogate
from jaxmmo.emitters.weighted_sum_es import WeightedSumES

__all__ = [
    "AdaptiveVariation",
    "Emitter",
    "Feedback",
    "FinalSelection",
    "GradientSearch",
    "HillValleyTest",
    "LocalSearch",
    "ParetoLocalSearch",
    "Proposal",
    "QuasiNewton",
    "RestartES",
    "Roles",
    "Scheduler",
    "Sizes",
    "StartSampling",
    "Starts",
    "SubsetFilling",
    "Surrogate",
    "WeightedSumES",
]
