"""Iterated racing with elites, after López-Ibáñez et al. (2016).

It differs from their irace in three ways, since runs here are cheap and are made in batches.

A race does not add one instance at a time. It doubles the number of instances in each round, and
then drops the trials that are significantly worse than the best, and at least the worse half. A
race so has few rounds, each of them one large batch, and its cost is known before it starts.

Each race has new seeds, on which the elites are run again. With the old seeds, the search would
home in on parameters that are merely lucky with those.

The winner is not chosen from its own runs alone. Where runs are noisy, those of all the trials near
it say more, so a model of all runs (`model.py`) adds trials to the elites, and ranks them all.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import stats

from jaxmmo.experiments.statistics import SIGNIFICANCE_LEVEL
from jaxmmo.experiments.tuning.model import Model, Observations
from jaxmmo.experiments.tuning.sampling import Sampler
from jaxmmo.experiments.tuning.space import Points

_FIRST_ROUND = 3
"""The number of instances after which the first trials are dropped."""
_FINAL_SHARE = 0.08
"""The share of the budget for further runs of the finalists: the most promising trials."""
_CANDIDATES = 2000
"""The model proposes the best of this many points near the elites."""
_MIN_RUNS_PER_RACE = 100
"""A small budget has fewer races, so that each has about this many runs or more."""
MIN_RUNS = 24
"""The least budget of a search."""


class Trials(Protocol):
    """What the races need of the trials and their runs. Both trials and instances are numbers."""

    @property
    def runs_made(self) -> int:
        """The number of runs so far."""

    def add(self, points: Points, race: int) -> list[int]:
        """Adds a trial for each point that is valid and new, and returns their numbers."""

    def is_refused(self, trial: int) -> bool:
        """Whether one of the trial's runs could not be made. Such a trial ranks last."""

    def points(self, trials: Sequence[int]) -> Points:
        """The points of these trials."""

    def observations(self) -> Observations:
        """All the runs of the races so far."""

    def losses(self, trials: Sequence[int], instances: Sequence[int]) -> np.ndarray:
        """The loss of each trial (a row) on each instance. Lower is better."""


class Plan(NamedTuple):
    """The sizes of a search.

    Attributes:
        races: The number of races that have new trials.
        elites: The number of trials that survive each race.
        lengths: The number of instances on which each race compares its last survivors.
    """

    races: int
    elites: int
    lengths: list[int]


def plan(runs: int, n_parameters: int, n_problems: int) -> Plan:
    """Chooses the sizes of a search from its budget.

    irace has 2 + log2(parameters) races, and as many elites. Halving makes a race cheaper, so twice
    as many races are affordable. Later races are longer, since their trials are more alike.
    """
    size = int(2 + math.log2(n_parameters))
    # A race should be able to run at least eight trials on every problem.
    races = int(np.clip(runs // max(_MIN_RUNS_PER_RACE, 8 * n_problems), 1, 2 * size))
    per_race = runs * (1 - _FINAL_SHARE) / races
    # The elites take at most a quarter of the runs of a race, so a small race has fewer of them.
    elites = int(np.clip(per_race // 30, 2, max(size, 3)))
    longest = max(per_race / (4 * elites), _FIRST_ROUND)
    shortest = min(max(n_problems, 4 * _FIRST_ROUND), longest)
    lengths = [
        # A race gives equal weight to all problems, if it is long enough to have each once.
        int(length if length < n_problems else length // n_problems * n_problems)
        for length in np.geomspace(shortest, longest, races) + 1e-9
    ]
    return Plan(races, elites, lengths)


def round_lengths(length: int, n_problems: int) -> list[int]:
    """The number of instances after each round of a race. It about doubles each time."""
    lengths = [min(_FIRST_ROUND, length)]
    while lengths[-1] < length:
        doubled = 2 * lengths[-1]
        if doubled >= 0.75 * n_problems:  # From near there on, all problems have equal weight.
            doubled = max(round(doubled / n_problems), 1) * n_problems
        lengths.append(length if doubled >= 0.75 * length else doubled)
    return lengths


def affordable_trials(runs: int, lengths: Sequence[int], survivors: int) -> int:
    """The most new trials that a race can have, if each round keeps half of them."""

    def cost(count: int) -> int:
        alive = (min(count, max(math.ceil(count / 2**k), survivors)) for k in range(len(lengths)))
        return sum(n * more for n, more in zip(alive, np.diff([0, *lengths]), strict=True))

    count = runs // lengths[0]
    while count and cost(count) > runs:
        count = min(count - 1, int(count * 0.99))
    return count


def significantly_worse(losses: np.ndarray) -> np.ndarray:
    """Which rows are worse than the row with the best mean, by a one-sided paired t-test."""
    gaps, count = losses - losses[losses.mean(1).argmin()], losses.shape[1]
    if count < 2:
        return np.zeros(len(losses), bool)
    margin = stats.t.isf(SIGNIFICANCE_LEVEL, count - 1) * gaps.std(1, ddof=1) / math.sqrt(count)
    return gaps.mean(1) > margin


def race(
    trials: Trials,
    elites: list[int],
    newcomers: list[int],
    instances: Sequence[int],
    lengths: Sequence[int],
    survivors: int,
) -> list[int]:
    """Races the elites and the newcomers on these instances. Returns the survivors, best first.

    An elite runs on all the instances, so that a few unlucky ones cannot outweigh all that it has
    shown before.
    """
    for length in lengths:
        alive = np.array([*elites, *newcomers])
        losses = trials.losses(alive.tolist(), instances[:length])
        order = np.lexsort((losses.mean(1), [trials.is_refused(trial) for trial in alive]))
        is_kept = ~significantly_worse(losses)
        is_kept[order[:survivors]] = True
        most = max(math.ceil(len(newcomers) / 2), survivors)
        newcomers = [int(alive[i]) for i in order if i >= len(elites) and is_kept[i]][:most]
    return alive[order[:survivors]].tolist()


def _new_instances(
    first_block: int, count: int, n_problems: int, rng: np.random.Generator
) -> list[int]:
    """`count` instances from this block on, with the problems of each block in a random order.

    Instances are numbered so that each block of `n_problems` has every problem once, with one seed.
    """
    blocks = range(first_block, first_block + math.ceil(count / n_problems))
    instances = np.concatenate(
        [block * n_problems + rng.permutation(n_problems) for block in blocks]
    )
    return instances[:count].tolist()


def search(
    trials: Trials,
    sampler: Sampler,
    runs: int,
    sizes: Plan,
    n_problems: int,
    rng: np.random.Generator,
) -> list[int]:
    """Carries out all the races within `runs` runs. Returns the last elites, best first.

    The first elite is trial 0, the starting algorithm. Runs that one race does not use go to the
    later ones.
    """
    elites, instances = [0], list[int]()
    for number, length in enumerate(sizes.lengths):
        races_left, lengths = sizes.races - number, round_lengths(length, n_problems)
        budget = int((runs * (1 - _FINAL_SHARE) - trials.runs_made) / races_left)
        count = affordable_trials(max(budget - len(elites) * length, 0), lengths, sizes.elites)
        if not count:
            continue
        if not instances:
            points = sampler.first(count)
        else:
            progress = (number - 1) / max(sizes.races - 2, 1)
            points = sampler.near(trials.points(elites), count, progress, races_left)
        newcomers = trials.add(points, number + 1)
        instances = _new_instances(_next_block(instances, n_problems), length, n_problems, rng)
        elites = race(trials, elites, newcomers, instances, lengths, sizes.elites)
    return _choose_winner(
        trials, sampler, elites, instances, runs, n_problems, rng, sizes.races + 1
    )


def _next_block(instances: Sequence[int], n_problems: int) -> int:
    return max(instances, default=-1) // n_problems + 1


def _choose_winner(
    trials: Trials,
    sampler: Sampler,
    elites: list[int],
    instances: list[int],
    runs: int,
    n_problems: int,
    rng: np.random.Generator,
    number: int,
) -> list[int]:
    """Spends the rest of the budget on the best elites, and on what the model thinks best.

    Returns those trials in the model's order, best first.
    """
    if not len((seen := trials.observations()).loss):
        return elites
    model = Model(sampler.space, seen)

    def in_order(chosen: Iterable[int], effects: np.ndarray) -> list[int]:
        return sorted(chosen, key=lambda trial: (trials.is_refused(trial), effects[trial]))

    ranked = in_order(elites, model.effects)
    candidates = sampler.near(trials.points(ranked), _CANDIDATES, 0.5, None)
    proposed = trials.add(candidates[[model.predict(candidates).argmin()]], number)
    best_so_far = in_order(np.unique(seen.trial).tolist(), model.effects)[0]
    finalists = list(dict.fromkeys([*proposed, best_so_far, *ranked]))[: max(len(elites), 3)]
    count = (runs - trials.runs_made) // len(finalists)
    if count > n_problems:
        count -= count % n_problems
    if not count:
        return ranked
    trials.losses(
        finalists, _new_instances(_next_block(instances, n_problems), count, n_problems, rng)
    )
    return in_order(finalists, Model(sampler.space, trials.observations(), like=model).effects)
