"""The building blocks of algorithms. The names in `__all__` are public, for use in your own."""

from jaxmmo.kernels.distances import distances
from jaxmmo.kernels.dominance import fronts, non_dominated
from jaxmmo.kernels.order import best, members
from jaxmmo.kernels.random import split
from jaxmmo.kernels.truncation import truncate
from jaxmmo.kernels.variation import polynomial_mutation, sbx
from jaxmmo.operators.context import Context
from jaxmmo.operators.crowding import crowding_distance, harmonic_crowding, special_crowding
from jaxmmo.operators.mating import tournament
from jaxmmo.operators.parts import Part
from jaxmmo.operators.population import Population
from jaxmmo.operators.variation import DifferentialEvolution
from jaxmmo.operators.weights import simplex_lattice

__all__ = [
    "Context",
    "DifferentialEvolution",
    "Part",
    "Population",
    "best",
    "crowding_distance",
    "distances",
    "fronts",
    "harmonic_crowding",
    "members",
    "non_dominated",
    "polynomial_mutation",
    "sbx",
    "simplex_lattice",
    "special_crowding",
    "split",
    "tournament",
    "truncate",
]
