"""How Atlas divides a budget: into few wide generations, or many narrow ones."""

from typing import NamedTuple

from jaxmmo.problems import Problem

_SMALL_BUDGET = 2500
"""Up to this budget the surrogate is used. Beyond it, it costs more time than it saves."""
_SMALL_FIRST, _SMALL_BATCH = 20, 10
"""The random points and the batch of such a run. More random points find more basins, and leave
fewer evaluations to descend them."""
_USUAL_BATCH, _MIN_WIDE_BATCH, _MAX_BATCH = 32, 128, 1024
_MIN_GENERATIONS, _MIN_GENERATIONS_PER_VARIABLE = 500, 80
"""A wide batch is faster, and is used only if the run still has this many generations."""


class Batching(NamedTuple):
    """The number of random first points, the size of a generation, and whether to use a model."""

    first: int
    batch: int
    uses_surrogate: bool


def _power_of_two(limit: int) -> int:
    """The greatest power of two that does not exceed the limit."""
    return 1 << max(limit, 1).bit_length() - 1


def usual(pop_size: int) -> Batching:
    """The batching for a budget that is not known."""
    return Batching(pop_size, min(_USUAL_BATCH, _power_of_two(pop_size)), False)


def for_budget(pop_size: int, problem: Problem, evaluations: int | None, given: int) -> Batching:
    """The batching for a budget, where the user has `given` some first points.

    With only a time limit, a black box that takes one point at a time is assumed to be slow.
    """
    is_slow = problem.is_black_box and not getattr(problem.fn, "batch", False)
    if is_slow if evaluations is None else evaluations <= _SMALL_BUDGET:
        return Batching(min(max(_SMALL_FIRST, given), pop_size), min(_SMALL_BATCH, pop_size), True)
    if evaluations is None or problem.is_black_box:
        return usual(pop_size)
    n_axes = len(problem.encoding.axes.lower)
    generations = max(_MIN_GENERATIONS, _MIN_GENERATIONS_PER_VARIABLE * n_axes)
    batch = _power_of_two(min(evaluations // generations, 2 * pop_size, _MAX_BATCH))
    return Batching(pop_size, batch, False) if batch >= _MIN_WIDE_BATCH else usual(pop_size)
