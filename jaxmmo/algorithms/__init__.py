"""The built-in algorithms, and the look-up of one by the name that published tables give it."""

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
"""For each name, the class and the parameters that the name sets."""
_PARTS_FROM_DICTS = {"weight_control": DCWV, "variation": DifferentialEvolution}
"""A study file or a command line cannot hold objects, so it gives these parts as their fields."""


def names() -> list[str]:
    """Lists the built-in algorithms.

    Returns:
        The names that `get` takes. Some, such as "MOEA/D-PBI", stand for a class with certain
        parameters set.

    Examples:
        >>> mmo.algorithms.names()[:4]
        ['Atlas', 'MOEA/D-MM', 'K-grid MOEA/D', 'CoMMEA']
    """
    return list(_REGISTERED)


def get(name: str, **parameters: Any) -> Algorithm:
    """Builds a built-in algorithm from its name.

    Args:
        name: One of `names()`, in any letter case.
        **parameters: The algorithm's own arguments, which `help(get(name))` describes. They
            override any that the name sets. `weight_control` may be given as a dict of the
            arguments of `DCWV`, and `variation` as a dict of those of `DifferentialEvolution`.

    Returns:
        The algorithm, to pass to `minimize`.

    Raises:
        InputError: If the name or a parameter is unknown, or a value cannot work.

    Examples:
        >>> mmo.algorithms.get("cpdea", pop_size=200)
        CPDEA(pop_size=200)
        >>> mmo.algorithms.get("MOEA/D-PBI")
        MOEAD(pop_size=100, scalarizing='pbi')
    """
    cls, preset = _REGISTERED[checks.choice("algorithm", name, _REGISTERED)]
    for key, part in _PARTS_FROM_DICTS.items():
        if isinstance(parameters.get(key), dict):
            parameters[key] = part(**parameters[key])
    return cls(**{**preset, **parameters})
