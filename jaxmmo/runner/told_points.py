"""Matches the points that a user gives to `AskTell.tell` with the pending points that they answer.

A told point is usually an asked one, perhaps rounded by a text file. It may also be the user's
repair of an asked one, and is then logged and kept in its place.
"""

import warnings
from typing import Any

import numpy as np

from jaxmmo.base.errors import InputError
from jaxmmo.problems import Problem
from jaxmmo.runner.blackbox.ask_tell_evaluator import AskTellEvaluator
from jaxmmo.runner.blackbox.evaluation_cache import Ticket

_MATCH_TOLERANCE = 1e-5
"""A told point matches an asked one within this share of each variable's range."""


def as_points(given: Any, problem: Problem, name: str = "x") -> np.ndarray:
    """One point (D,), or several (n, D), from an array or from designs."""
    try:
        points = np.asarray(problem.encoding.points(given), float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be points as ask() gave them: {error}") from None
    points = points if points.size else points.reshape(0, problem.n_var)
    if points.ndim > 2 or points.shape[-1:] != (problem.n_var,):
        raise InputError(f"{name} must have shape (n, {problem.n_var}); got {points.shape}")
    return points


def matching_tickets(run: AskTellEvaluator, points: np.ndarray, name: str = "x") -> list[Ticket]:
    """The pending ticket of each point. No ticket is matched twice."""
    pending, matched, position = list(run.cache.pending), [], run.problem.encoding.position
    candidates = position(run.points_of(pending))
    for i, point in enumerate(position(points)):
        distance = np.abs(candidates - point).max(1)
        if not distance.min() <= _MATCH_TOLERANCE:
            raise InputError(
                f"{name}[{i}] is not waiting for an answer: it has been told already, or ask() did "
                "not give it. For repaired points, write tell(f, x=repaired, asked=points). Points "
                "from elsewhere go in known=."
            )
        matched.append(pending[distance.argmin()])
        candidates[distance.argmin()] = np.inf
    return matched


def tickets_and_repairs(
    run: AskTellEvaluator, x: np.ndarray, asked: Any
) -> tuple[list[Ticket], np.ndarray | None]:
    """The ticket that each told point answers; and the points to log, if they are repairs."""
    if asked is not None:
        originals = np.atleast_2d(as_points(asked, run.problem, "asked"))
        if len(originals) != len(x):
            raise InputError(f"asked has {len(originals)} points, and x has {len(x)}")
        tickets = matching_tickets(run, originals, "asked")
    else:
        try:
            return matching_tickets(run, x), None
        except InputError:
            if not _may_repair_last_ask(run, x):
                raise
        tickets = run.last_given
    repairs = _checked_repairs(x, run.problem)
    if run.problem.noisy:
        _warn_of_altered_repeats(run, run.points_of(tickets), repairs)
    return tickets, repairs


def _may_repair_last_ask(run: AskTellEvaluator, x: np.ndarray) -> bool:
    """Whether `x` can stand for the points of the last `ask`, and is not told a second time."""
    if len(run.last_given) != len(x) or not all(t in run.cache.pending for t in run.last_given):
        return False
    if run.problem.encoding.axes.is_discrete:
        # A repair may well give only designs that are in the log, so the whole batch is compared.
        return run.batch_digest(x) not in run.told_batches
    return any(key not in run.cache.row_of for key in run.cache.keys_of(x))


def _warn_of_altered_repeats(run: AskTellEvaluator, asked: np.ndarray, x: np.ndarray) -> None:
    position = run.problem.encoding.position
    is_altered = np.abs(position(asked) - position(x)).max(1) > _MATCH_TOLERANCE
    is_repeat = np.array([key in run.cache.row_of for key in run.cache.keys_of(asked)], bool)
    if (is_altered & is_repeat).any():
        warnings.warn(
            "a design that was asked for again, to measure its noise, has been repaired into "
            "another one, so its reported mean will be wrong. Leave a repaired design as it is, or "
            "give the problem repair=.",
            stacklevel=4,
        )


def _checked_repairs(x: np.ndarray, problem: Problem) -> np.ndarray:
    is_inside = problem.encoding.is_inside(x)
    if not is_inside.all():
        row, column = np.argwhere(~is_inside)[0]
        name, value = problem.variables[column], x[row, column]
        raise InputError(f"x[{row}] has {name} = {value:.12g}, which is not in the space")
    return problem.encoding.snapped(x)
