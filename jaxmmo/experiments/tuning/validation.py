"""Compares the winner of a tuning with the starting algorithm, on runs that the races never saw.

The winner's scores in the races flatter it, since it was chosen for them.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmmo.experiments import statistics
from jaxmmo.experiments.tuning.trial_runs import Run, TrialRuns

_SHARE_OF_RUNS = 0.1
"""By default, the comparison takes about this share of the budget."""
LEAST_PAIRS = 6
"""With fewer pairs of runs, the test could not be significant whatever they showed."""
_MIN_PAIRS, _MAX_SEEDS = 10, 30
"""By default, each test has at least this many pairs of runs, and at most this many seeds."""


class Verdict(NamedTuple):
    """How the winner compares with the starting algorithm on one set of problems.

    Attributes:
        score: For a distance, the geometric mean of the ratio of the winner's to the starting
            algorithm's. For another metric, their mean difference in standard deviations, signed so
            that lower is better.
        pairs: The number of pairs of runs. Both runs of a pair have the same problem and seed.
        p_value: That of Wilcoxon's two-sided signed-rank test on the pairs.
        outcome: "better", "worse" or "not significantly different", at 5%.
    """

    score: float
    pairs: int
    p_value: float
    outcome: str


def default_seeds(runs: int, set_sizes: Sequence[int]) -> list[int]:
    """The number of fresh seeds for each problem, in each of the sets of problems."""
    affordable = min(int(_SHARE_OF_RUNS * runs / (2 * sum(set_sizes))), _MAX_SEEDS)
    return [max(affordable, math.ceil(_MIN_PAIRS / size)) for size in set_sizes]


def as_score(loss_difference: np.ndarray | float, is_distance: bool) -> np.ndarray:
    """A difference of losses in the units of `Verdict.score`."""
    return np.exp(loss_difference) if is_distance else np.asarray(loss_difference)


def compare(runs: TrialRuns, winner: int, problems: Sequence[int], n_seeds: int) -> Verdict:
    """Runs the winner and trial 0 on these problems with fresh seeds, and tests the difference."""
    seeds = runs.fresh_seeds(n_seeds)
    wanted = [Run(trial, p, seed) for trial in (winner, 0) for p in problems for seed in seeds]
    tuned, start = runs.losses_of(wanted, 2)
    difference = float((tuned - start).mean())
    p_value, has_lower_ranks = statistics.signed_rank(tuned, start)
    # The ranks and the mean can disagree, if a few large differences oppose many small ones.
    is_clear = p_value < statistics.SIGNIFICANCE_LEVEL and has_lower_ranks == (difference < 0)
    outcome = (
        ("better" if has_lower_ranks else "worse") if is_clear else "not significantly different"
    )
    if runs.is_refused(winner) and not runs.is_refused(0):
        outcome = "worse"  # It cannot even run on one of the problems.
    return Verdict(float(as_score(difference, runs.is_distance)), len(tuned), p_value, outcome)
