"""The trials of a tuning and their runs, and the losses by which the trials are compared.

Problems have scores of different scales, so a score is turned into a loss before it is averaged.
The loss of a distance, such as IGDX, is its logarithm: halving it then counts the same on every
problem. Any other score is divided by its standard deviation over the runs on its problem.
"""

import collections
import dataclasses
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmmo.algorithms import Algorithm
from jaxmmo.base import tracing
from jaxmmo.base.errors import InputError
from jaxmmo.experiments.problem_lists import ListedProblem
from jaxmmo.experiments.score_requests import Request
from jaxmmo.experiments.scored_runs import ScoredRuns
from jaxmmo.experiments.tuning.model import Observations
from jaxmmo.experiments.tuning.space import Points, SearchSpace
from jaxmmo.metrics import scores
from jaxmmo.runner.batch import Batch

_SEED_RANGE = 2 * 10**6, 2**30
"""The first seed of the races is drawn from this range, far above those of a user's own studies.
The seeds of the races count up from it, and the fresh seeds down."""
_LEAST_DISTANCE = 1e-12
"""A smaller distance counts as this, so that its logarithm is finite."""


class Run(NamedTuple):
    """One run: the numbers of its trial and of its problem, and its seed."""

    trial: int
    problem: int
    seed: int


@dataclasses.dataclass
class Trial:
    """One configuration of the parameters.

    Attributes:
        point: Where it lies in the space.
        values: The values of its active parameters.
        race: The race that it was sampled for, counted from 1. The starting algorithm has 0.
        algorithm: The algorithm, or None if it does not accept the values.
        error: Why the algorithm or one of its runs was refused, or else empty.
    """

    point: Points
    values: dict[str, Any]
    race: int
    algorithm: Algorithm | None
    error: str = ""


class _Flat(NamedTuple):
    """An algorithm, with what is needed to put it into a batch."""

    algorithm: Algorithm
    signature: Hashable
    leaves: list[Any]


def _with_penalties(losses: np.ndarray, instance: np.ndarray) -> np.ndarray:
    """The losses, where a run with no finite one is worse than the others on its instance."""
    is_finite, worst = np.isfinite(losses), np.full(instance.max() + 1, -np.inf)
    np.maximum.at(worst, instance[is_finite], losses[is_finite])
    return np.where(is_finite, losses, worst[instance] + 1)


class TrialRuns:
    """Keeps the trials, and makes each of their runs once. It is the `Trials` of the races.

    Args:
        space: The space. Its starting algorithm becomes trial 0.
        problems: The problems that the races use, and after them those that are held out.
        n_training: How many of those the races use.
        metric: A metric's name, or the user's function.
        runner: Makes the runs, and scores them under the label "score".
        rng: Draws the seeds.

    Attributes:
        trials: The trials by number.
        scores: The score of each run so far. It is NaN for a run that could not be made.
    """

    def __init__(
        self,
        space: SearchSpace,
        problems: Sequence[ListedProblem],
        n_training: int,
        metric: Any,
        runner: ScoredRuns,
        rng: np.random.Generator,
    ) -> None:
        self.space, self.problems, self.n_training = space, problems, n_training
        self.metric, self._runner = metric, runner
        self._first_seed = int(rng.integers(*_SEED_RANGE))
        self.trials = [Trial(space.starting_point(), space.starting_values(), 0, space.algorithm)]
        self.scores: dict[Run, float] = {}
        self._seen = {self._identity(self.trials[0].values)}
        self._flat: dict[tuple[int, int | None], _Flat] = {}
        self._volume_scorers: dict[int, Callable[[np.ndarray], np.ndarray]] = {}

    @property
    def is_distance(self) -> bool:
        """Whether the losses are the logarithms of the scores."""
        return isinstance(self.metric, str) and self.metric in scores.DISTANCES

    # What the races use.

    @property
    def runs_made(self) -> int:
        return len(self.scores)

    def add(self, points: Points, race: int) -> list[int]:
        added = []
        for point in points:
            values = self.space.values(point)
            try:
                algorithm, values = self.space.algorithm_with(values)
                trial = Trial(point, values, race, algorithm)
            except InputError as error:
                trial = Trial(point, values, race, None, str(error))
            if (identity := self._identity(values)) not in self._seen:
                self._seen.add(identity)
                if trial.algorithm is not None:
                    added.append(len(self.trials))
                self.trials.append(trial)
        if race == 1 and not added and (error_text := self.trials[-1].error):
            raise InputError(
                f"no configuration that was drawn from the space is valid: {error_text}"
            )
        return added

    def is_refused(self, trial: int) -> bool:
        return bool(self.trials[trial].error)

    def points(self, trials: Sequence[int]) -> Points:
        return np.stack([self.trials[trial].point for trial in trials])

    def losses(self, trials: Sequence[int], instances: Sequence[int]) -> np.ndarray:
        return self.losses_of(self._runs(trials, instances), len(trials))

    def observations(self) -> Observations:
        runs = [run for run in self.scores if self.is_raced(run)]
        trial, problem, seed = np.transpose(runs)
        instance = (seed - self._first_seed) * self.n_training + problem
        losses = _with_penalties(self.as_losses(runs), instance)
        points, kept = self.points(range(len(self.trials))), np.isfinite(losses)
        # The starting algorithm is related to the other trials only if it lies in the space.
        if not self.space.contains_start():
            points[0] = np.nan
        return Observations(points, trial[kept], instance[kept], losses[kept])

    # Instances and losses.

    def _runs(self, trials: Sequence[int], instances: Sequence[int]) -> list[Run]:
        """Every trial on an instance has the same seed, and so the same random numbers."""
        pairs = [divmod(instance, self.n_training) for instance in instances]
        return [
            Run(t, problem, self._first_seed + block) for t in trials for block, problem in pairs
        ]

    def fresh_seeds(self, count: int) -> range:
        """Seeds that no race uses."""
        return range(self._first_seed - count, self._first_seed)

    def is_raced(self, run: Run) -> bool:
        """Whether a run belongs to a race, and not to the final comparison."""
        return run.seed >= self._first_seed

    def losses_of(self, runs: Sequence[Run], n_trials: int) -> np.ndarray:
        """Makes those runs that are new, and returns the losses with a row for each trial."""
        self._make([run for run in dict.fromkeys(runs) if run not in self.scores])
        columns = np.arange(len(runs)) % (len(runs) // n_trials)
        losses = _with_penalties(self.as_losses(runs), columns)
        return np.where(np.isfinite(losses), losses, 0).reshape(n_trials, -1)

    def as_losses(self, runs: Sequence[Run]) -> np.ndarray:
        """The losses of runs that have been made."""
        values = np.array([self.scores[run] for run in runs])
        if self.is_distance:
            return np.log(np.maximum(values, _LEAST_DISTANCE))
        finite_scores = collections.defaultdict(list)
        for run, score in self.scores.items():
            if np.isfinite(score):
                finite_scores[run.problem].append(score)
        spreads = {problem: np.std(own) or 1.0 for problem, own in finite_scores.items()}
        sign = -1 if isinstance(self.metric, str) and self.metric in scores.HIGHER_IS_BETTER else 1
        return sign * values / [spreads.get(run.problem, 1.0) for run in runs]

    # Making the runs.

    @staticmethod
    def _identity(values: Mapping[str, Any]) -> Hashable:
        """Equal for trials that would run the same algorithm."""
        return tuple(
            (name, value if isinstance(value, int | float | str) else id(value))
            for name, value in values.items()
        )

    def _flattened(self, trial: int, problem: int) -> _Flat:
        entry = self.problems[problem]
        if (key := (trial, entry.pop_size)) not in self._flat:
            algorithm = self.trials[trial].algorithm
            assert algorithm is not None
            algorithm = entry.configured(algorithm, ())
            leaves = jax.tree.leaves(algorithm)
            self._flat[key] = _Flat(algorithm, tracing.signature(algorithm), leaves)
        return self._flat[key]

    def _request(self, runs: Sequence[Run]) -> Request:
        """A batch for some runs on one problem, whose trials have the same shape."""
        entry = self.problems[runs[0].problem]
        trials, trial_of_run = np.unique([run.trial for run in runs], return_inverse=True)
        seeds, seed_of_run = np.unique([run.seed for run in runs], return_inverse=True)
        flat = [self._flattened(int(trial), runs[0].problem) for trial in trials]
        varied = {
            i: np.array(leaves)
            for i, leaves in enumerate(zip(*(one.leaves for one in flat), strict=True))
            if any(leaf is not leaves[0] for leaf in leaves)
        }
        selection = trial_of_run * len(seeds) + seed_of_run
        batch = Batch(flat[0].algorithm, entry.problem, seeds, len(trials), varied, selection)
        return Request(batch, entry.evaluations)

    def _make(self, runs: Iterable[Run]) -> None:
        groups = collections.defaultdict(list)
        for run in runs:
            try:
                groups[self._flattened(run.trial, run.problem).signature, run.problem].append(run)
            except InputError as error:
                self._refuse(run, str(error))
        requests = [self._request(group) for group in groups.values()]
        self._runner.run(requests)
        self._set_hypervolume_scales(groups.values(), requests)
        for group, request in zip(groups.values(), requests, strict=True):
            problem, arrays = group[0].problem, request.records.arrays
            if "front" in arrays:
                volume_of = self._volume_scorers.get(problem, lambda fronts: np.zeros(len(fronts)))
                arrays["score/score"] = volume_of(arrays["front"])
            for row, run in enumerate(group):
                if row in request.errors:
                    self._refuse(run, request.errors[row])
                    continue
                self.scores[run] = float(arrays["score/score"][row])

    def _refuse(self, run: Run, message: str) -> None:
        self.scores[run], self.trials[run.trial].error = np.nan, message

    def _set_hypervolume_scales(
        self, groups: Iterable[Sequence[Run]], requests: Sequence[Request]
    ) -> None:
        """If a hypervolume has no scale of its own, the first feasible runs set it for good."""
        fronts = collections.defaultdict(list)
        for group, request in zip(groups, requests, strict=True):
            records = request.records
            if "front" in records.arrays and group[0].problem not in self._volume_scorers:
                fronts[group[0].problem].append(records.arrays["front"][records.is_recorded])
        for problem, compared in fronts.items():
            if any(np.isfinite(front).any() for front in compared):
                scorer = scores.front_scorer(self.problems[problem].problem, compared)
                self._volume_scorers[problem] = scorer
