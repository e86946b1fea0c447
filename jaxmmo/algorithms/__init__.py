"""The algorithms, by class or by the names in the published tables."""

from typing import Any

from jaxmmo.algorithms.atlas import Atlas
from jaxmmo.algorithms.cmmo import CMMO
from jaxmmo.algorithms.commea import CoMMEA
from jaxmmo.algorithms.core.algorithm import Algorithm
from jaxmmo.algorithms.core.genetic import Genetic
from jaxmmo.algorithms.core.state import Answer, State
from jaxmmo.algorithms.cpdea import CPDEA
from jaxmmo.algorithms.dn_nsga2 import DNNSGA2
from jaxmmo.algorithms.dnea import DNEA, DNEAL
from jaxmmo.algorithms.hrea import HREA
from jaxmmo.algorithms.k_grid import KGridMOEAD
from jaxmmo.algorithms.mmea_wi import MMEAWI
from jaxmmo.algorithms.mmode_cscd import MMODECSCD
from jaxmmo.algorithms.mmoea_dc import MMOEADC
from jaxmmo.algorithms.moead import MOEAD
from jaxmmo.algorithms.moead_ad import MOEADAD
from jaxmmo.algorithms.moead_mm import MOEADMM
from jaxmmo.algorithms.mp_mmea import MPMMEA
from jaxmmo.algorithms.nsga import NSGA2, NSGA3
from jaxmmo.algorithms.omni import Omni
from jaxmmo.algorithms.ring_pso import RingPSO
from jaxmmo.algorithms.trimoea import TriMOEA
from jaxmmo.base import checks
from jaxmmo.operators.variation import DifferentialEvolution
from jaxmmo.operators.weights import DCWV

__all__ = ["Algorithm", "Answer", "Genetic", "State", "get", "names"]

_CLASSES = (
    *(Atlas, MOEADMM, KGridMOEAD, CoMMEA, MOEAD, NSGA2, NSGA3),
    *(RingPSO, DNEA, MOEADAD, DNEAL, CPDEA, MMODECSCD, MMEAWI, MMOEADC, HREA),
    *(Omni, DNNSGA2, TriMOEA, CMMO, MPMMEA),
)
_REGISTERED: dict[str, tuple[type[Algorithm], dict[str, Any]]] = {
    **{cls.name: (cls, {}) for cls in _CLASSES},
    "MOEA/D-DCWV": (MOEAD, {"weight_control": DCWV()}),
    "MOEA/D-TCH": (MOEAD, {"scalarizing": "tchebycheff"}),
    "MOEA/D-PBI": (MOEAD, {"scalarizing": "pbi"}),
    "MOEA/D-MM-TCH": (MOEADMM, {"scalarizing": "tchebycheff"}),
    "MOEA/D-MM-PBI": (MOEADMM, {"scalarizing": "pbi"}),
}
_PARTS_FROM_DICTS = {"weight_control": DCWV, "variation": DifferentialEvolution}
"""A study file or a command line cannot hold objects, so it gives these parts as their fields."""


def names() -> list[str]:
    """The names that `get` takes."""
    return list(_REGISTERED)


def get(name: str, **parameters: Any) -> Algorithm:
    """An algorithm by name, in any letter case: `get("CPDEA", pop_size=200)`."""
    cls, preset = _REGISTERED[checks.choice("algorithm", name, _REGISTERED)]
    for key, part in _PARTS_FROM_DICTS.items():
        if isinstance(parameters.get(key), dict):
            parameters[key] = part(**parameters[key])
    return cls(**{**preset, **parameters})
