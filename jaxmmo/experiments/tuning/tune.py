"""`tune`: searches for the parameters with which an algorithm does best on some problems."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmmo.algorithms import Algorithm
from jaxmmo.base import checks, files
from jaxmmo.base.errors import InputError
from jaxmmo.experiments.problem_lists import (
    ListedProblem,
    Problems,
    errors_prefixed_with,
    problem_list,
)
from jaxmmo.experiments.score_requests import Scoring
from jaxmmo.experiments.scored_runs import ScoredRuns
from jaxmmo.metrics import scores
from jaxmmo.runner import program_cache, resources
from jaxmmo.runner.arguments import checked_budget, resolve
from jaxmmo.runner.identity.settings import describe_problem
from jaxmmo.runner.progress_bar import progress_bar

if TYPE_CHECKING:
    from jaxmmo.experiments.tuning.result import Tuning


def _checked_metric(
    metric: str | scores.Metric | None, entries: Sequence[ListedProblem]
) -> tuple[str, Any]:
    """The metric's label, and its standard name or the user's function."""
    problems = [entry.problem for entry in entries]
    if metric is None:
        metric = scores.metrics_for_all(problems)[0]
    if not (isinstance(metric, str) or callable(metric)):
        raise InputError(f"metric must be one name or one function; got {metric!r}")
    checked = [scores.Scorer(problem, [metric]).metrics for problem in problems]
    return next(iter(checked[0].items()))


def _is_same(a: ListedProblem, b: ListedProblem) -> bool:
    """Whether two entries have the same sizes, and the same object or built-in problem."""
    is_built_in = a.problem.reference and a.problem.reference.recipe
    are_alike = is_built_in and describe_problem(a.problem) == describe_problem(b.problem)
    return bool(a.problem is b.problem or are_alike) and a[1:] == b[1:]


def tune(
    problems: Problems,
    algorithm: Algorithm | str,
    space: Mapping[str, Any],
    *,
    evaluations: int | None = None,
    runs: int = 2000,
    metric: str | scores.Metric | None = None,
    seed: int = 0,
    test: Problems | None = None,
    test_seeds: int | None = None,
    max_shapes: int | None = None,
    reference_point: scores.ReferencePoint | None = None,
    checkpoint: files.PathLike | None = None,
    scheduler: str | None = None,
    batch_size: int | None = None,
    progress: bool = False,
) -> "Tuning":
    """Searches for the values of some parameters with which an algorithm does best.

    Configurations are raced over the problems and seeds, and new ones are sampled near the
    survivors, as in irace (López-Ibáñez et al. 2016). At the end, the winner is compared with the
    starting algorithm on fresh seeds. If it is not significantly better, there is a warning.

    Args:
        problems: The problems to tune on: one, or a list as in `study`.
        algorithm: The starting algorithm, or the name of a built-in one. It takes part in the
            races, and gives the values of the parameters that are not tuned.
        space: A `Real`, an `Integer` or a `Choice` for each parameter, named as in `sweep`.
        evaluations: The budget of each run. The default is 100,000, or 10,000 for a black box.
        runs: The most runs to make, including those of the final comparison.
        metric: The name of a metric, or a function of one run's `Result` for which lower is better.
            The default is the first of "igdx", "igd" and "hypervolume" that every problem allows.
        seed: The seed of the search, from which the seeds of the runs are drawn.
        test: Problems that the races do not see, on which the winner is also compared.
        test_seeds: The fresh seeds for each problem in the final comparison. By default that takes
            about a tenth of `runs`.
        max_shapes: The most combinations to try of the parameters that need compiling, such as
            `pop_size`. The default is 16, or twice the number of options of the largest `Choice`.
        reference_point: The reference point of the hypervolume, as in `compare`.
        checkpoint: A folder that keeps the scores. The same call then resumes where it stopped.
        scheduler: The address of a Dask scheduler to send the runs to, as in `study`.
        batch_size: How many runs are vectorised together, as in `minimize`.
        progress: Whether to show progress on standard error.

    Returns:
        A `Tuning`, with the `best` algorithm, all the `trials`, the `importance` of each parameter
        and the final comparison. Print it for a summary.

    Examples:
        >>> poor = mmo.NSGA2(pop_size=20, p_m=0.0, p_c=0.05)
        >>> space = {"p_m": mmo.Real(0, 1), "p_c": mmo.Real(0, 1)}
        >>> tuned = mmo.tune(["MMF1", "MMF4"], poor, space, evaluations=400, runs=200, test="MMF5")
        >>> tuned.helped, tuned.best.p_c > 0.05
        (True, True)
    """
    # Imported here, so that importing jaxmmo does not load pandas and scipy.
    from jaxmmo.experiments.tuning import race, validation
    from jaxmmo.experiments.tuning.result import Tuning
    from jaxmmo.experiments.tuning.sampling import Sampler
    from jaxmmo.experiments.tuning.space import SearchSpace
    from jaxmmo.experiments.tuning.trial_runs import TrialRuns

    training = problem_list(problems, evaluations)
    with errors_prefixed_with("test"):
        held_out = {} if not test else problem_list(test, evaluations)
        for name, entry in held_out.items():
            if any(_is_same(entry, other) for other in training.values()):
                raise InputError(f"{name} is also tuned on, so it cannot be held out")
    entries = [*training.values(), *held_out.values()]
    algorithm = resolve(entries[0].problem, algorithm)[1]
    search_space = SearchSpace(algorithm, space)
    for name, entry in (*training.items(), *held_out.items()):
        with errors_prefixed_with(f"{algorithm.title} on {name}"):
            checked_budget(entry.problem, entry.configured(algorithm, space), entry.evaluations)
    label, metric = _checked_metric(metric, entries)

    sets = {"training": range(len(training)), "test": range(len(training), len(entries))}
    sets = {name: numbers for name, numbers in sets.items() if numbers}
    runs = checks.whole_number("runs", runs, 1, resources.MAX_RUNS)
    n_seeds = validation.default_seeds(runs, list(map(len, sets.values())))
    if test_seeds is not None:
        least = math.ceil(validation.LEAST_PAIRS / min(map(len, sets.values())))
        n_seeds = [checks.whole_number("test_seeds", test_seeds, least, 10**6)] * len(sets)
    final_runs = 2 * int(np.dot(n_seeds, list(map(len, sets.values()))))
    if runs < final_runs + race.MIN_RUNS:
        raise InputError(
            f"runs={runs} is too few: the final comparison takes {final_runs}, and the search at "
            f"least {race.MIN_RUNS}"
        )
    if max_shapes is not None:
        checks.whole_number("max_shapes", max_shapes)
    rng = np.random.default_rng(checks.whole_number("seed", seed, 0, 2**63 - 1))
    sampler = Sampler(search_space, max_shapes, rng)
    sizes = race.plan(runs - final_runs, len(search_space), len(training))
    # The races come back to each shape many times, so none may leave the cache.
    program_cache.CACHE.make_room_for((sampler.max_shapes + 1) * len(entries))

    scoring = Scoring({"score": metric}, reference_point)
    all_problems = [entry.problem for entry in entries]
    with (
        ScoredRuns(
            all_problems, scoring, batch_size, checkpoint, scheduler, reuses_programs=True
        ) as runner,
        progress_bar(f"tuning {algorithm.title}", runs, progress) as report,
    ):
        runner.report_progress = report
        trials = TrialRuns(search_space, entries, len(training), metric, runner, rng)
        elites = race.search(trials, sampler, runs - final_runs, sizes, len(training), rng)
        verdicts = {
            name: validation.compare(trials, elites[0], numbers, count)
            for (name, numbers), count in zip(sets.items(), n_seeds, strict=True)
        }
    tuning = Tuning(trials, elites, verdicts, [*training, *held_out], label)
    for doubt in tuning.doubts:
        warnings.warn(doubt, stacklevel=2)
    return tuning
