"""How wide a generation is. A budget buys few wide generations or many narrow ones."""

from typing import NamedTuple

from jaxmmo.problems import Problem

NARROW, USUAL, WIDE, WIDEST = 10, 32, 128, 1024
FEW_EVALUATIONS = 2500
"""Up to here a model screens children. Beyond, it costs more time than it saves evaluations."""
FIRST = 20
"""The random points of such a run. More find more basins, and leave less to descend them."""
GENERATIONS, GENERATIONS_PER_VARIABLE = 500, 80
"""A wide run keeps at least so many. With fewer, climbers do not finish."""


class Pace(NamedTuple):
    first: int
    width: int
    screens: bool


def _power_of_two(limit: int) -> int:
    return 1 << max(limit, 1).bit_length() - 1


def usual(pop_size: int) -> Pace:
    return Pace(pop_size, min(USUAL, _power_of_two(pop_size)), False)


def suited(pop_size: int, problem: Problem, evaluations: int | None, given: int) -> Pace:
    """With no budget, a function that is called point by point is taken to be slow."""
    pace = usual(pop_size)
    slow = problem.is_black_box and not getattr(problem.fn, "batch", False)
    if slow if evaluations is None else evaluations <= FEW_EVALUATIONS:
        return Pace(min(max(FIRST, given), pop_size), min(NARROW, pop_size), True)
    if evaluations is None or problem.is_black_box:
        return pace
    generations = max(GENERATIONS, GENERATIONS_PER_VARIABLE * len(problem.encoding.axes.lower))
    width = _power_of_two(min(evaluations // generations, 2 * pop_size, WIDEST))
    return pace._replace(width=width) if width >= WIDE else pace
