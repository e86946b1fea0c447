"""The arithmetic of a run's budget. `minimize`, `AskTell`, `run` and `step` all use this.

A run pays for its first population, and then for whole generations while the budget has room for
one. These functions take Python integers or traced ones.
"""

from typing import TypeVar

from jaxtyping import Array

from jaxmmo.base import checks

Count = TypeVar("Count", int, Array)


def generations_left(budget: Count, spent: Count, generation_size: int) -> Count:
    """The number of whole generations that the rest of the budget pays for."""
    return (budget - spent) // generation_size


def spendable(budget: int, initial_size: int, generation_size: int) -> int:
    """The evaluations that a run spends in all, if it pays for every point that it proposes."""
    return initial_size + generation_size * generations_left(budget, initial_size, generation_size)


def checked(evaluations: object, initial_size: int, known: int = 0) -> int:
    """The budget as an integer. It must pay for the first population, less any `known` points."""
    budget = checks.whole_number("evaluations", evaluations, 0 if known else 1)
    least = initial_size - known
    if budget < least:
        raise checks.InputError(
            f"evaluations={budget} is below the first population: give at least {least}, "
            "or a smaller pop_size"
        )
    return budget
