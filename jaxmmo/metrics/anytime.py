"""The distribution of the evaluations that runs need to reach targets, as the COCO platform has it.

A target is a value of a metric. A run reaches it at the first record of its history that is as
good. A run that never does is taken to be followed by another of the same runs, drawn at random,
and so on until one succeeds. COCO samples these simulated restarts; here their distribution is
computed exactly.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxmmo.base import checks
from jaxmmo.base.errors import InputError
from jaxmmo.metrics import scores, sweep_labels

if TYPE_CHECKING:
    import pandas

Targets = Sequence[float] | Mapping[str, Sequence[float]] | None
"""The same targets for every problem, or those of each problem by its label."""

_DEFAULT_TARGETS = 51
"""As many as COCO's single-objective suites have."""
_MAX_RUNS_IN_A_ROW = 10
"""The distribution is computed up to this many times the longest run."""


class Progress(NamedTuple):
    """A metric along each run of one algorithm on one problem. NaN stands for no value."""

    evaluations: Float[np.ndarray, "run entry"]
    values: Float[np.ndarray, "run entry"]
    n_var: int


class Histories(NamedTuple):
    """One metric's `Progress`, by the label of the problem and then by that of the algorithm."""

    metric: str
    is_higher_better: bool
    by_problem: Mapping[str, Mapping[str, Progress]]


def _sweep_histories(table: Any, metric: str | None) -> Histories:
    recorded = [
        k.removesuffix("_history") for k, v in table.data_vars.items() if "evaluations" in v.dims
    ]
    if not recorded:
        raise InputError("this sweep has no history: run it with history=10")
    label = recorded[0] if metric is None else metric
    checks.keywords("metric in the history", [label], recorded)
    by_problem: dict[str, dict[str, Progress]] = {}
    for problem, part in sweep_labels.by_problem(table).items():
        history = part[f"{label}_history"]
        for name, position in sweep_labels.by_configuration(
            history, table.attrs.get("algorithm", "")
        ):
            spent = part["evaluations_spent"].isel(position).values.reshape(-1, 1)
            values = history.isel(position).values.reshape(len(spent), -1)
            if (was_run := np.isfinite(spent[:, 0])).any():
                counts = np.minimum(part["evaluations"].values, spent)
                n_var = int(part["problem_n_var"].isel(position).max())
                progress = Progress(counts[was_run], values[was_run], n_var)
                by_problem.setdefault(problem, {})[name] = progress
    return Histories(label, table[f"{label}_history"].attrs.get("better") == "higher", by_problem)


def histories_of(source: Any, metric: str | None) -> Histories:
    """The histories in a study's report or in a sweep's table."""
    if hasattr(source, "data_vars"):
        return _sweep_histories(source, metric)
    if not hasattr(source, "_histories"):
        raise InputError(f"give what study or sweep returned; got {type(source).__name__}")
    return source._histories(metric)


def _default_targets(histories: Histories, runs: Sequence[Progress]) -> np.ndarray:
    """Evenly spaced targets, from the median first record to the best record of any run."""
    values = np.concatenate([progress.values.ravel() for progress in runs])
    if not (finite := values[np.isfinite(values)]).size:
        return np.zeros(0)
    first = [row[np.isfinite(row)][:1] for progress in runs for row in progress.values]
    easiest = np.median(np.concatenate(first))
    hardest = finite.max() if histories.is_higher_better else finite.min()
    is_log = histories.metric in scores.DISTANCES and hardest > 0
    return (np.geomspace if is_log else np.linspace)(easiest, hardest, _DEFAULT_TARGETS)


def _given_targets(targets: Targets, problem: str) -> np.ndarray:
    if isinstance(targets, Mapping) and problem not in targets:
        raise InputError(f"targets has no entry for the problem {problem!r}")
    own = targets[problem] if isinstance(targets, Mapping) else targets
    if not (listed := np.ravel(np.asarray(own, object))).size:
        raise InputError("targets must have at least one number")
    return np.array([checks.number("each target", target) for target in listed], float)


def runtime_distribution(
    evaluations: Float[np.ndarray, "run entry"],
    costs: Float[np.ndarray, "run entry"],
    targets: Float[np.ndarray, " target"],
    budgets: Float[np.ndarray, " budget"],
) -> Float[np.ndarray, " budget"]:
    """The share of the targets that is reached within each budget, where a lower cost is better."""
    is_reached: Any = costs[None] <= targets[:, None, None]
    first = np.take_along_axis(evaluations[None], is_reached.argmax(-1)[..., None], -1)[..., 0]
    shares, lengths = np.zeros(len(budgets)), evaluations.max(1)
    for runtimes, succeeded in zip(first, is_reached.any(-1), strict=True):
        failure_rate, runtimes = 1 - succeeded.mean(), np.sort(runtimes[succeeded])
        failure_length = lengths[~succeeded].mean() if failure_rate else np.inf
        shares += runtimes.searchsorted(budgets, "right") / len(succeeded)
        for failures in range(1, int(budgets.max() // failure_length) + 1):
            reached = runtimes.searchsorted(budgets - failures * failure_length, "right")
            shares += failure_rate**failures * reached / len(succeeded)
    return shares / max(len(targets), 1)


def ecdf(source: Any, metric: str | None = None, targets: Targets = None) -> "pandas.DataFrame":
    """The empirical cumulative distribution function (ECDF) of the evaluations to reach targets.

    For each algorithm, it is the share of all pairs of a problem and a target that a run reaches
    within a budget, as the COCO platform reports it. Higher is better. The budget is divided by the
    problem's number of variables. Beyond the length of a run, an unsuccessful run is taken to be
    restarted. An algorithm reaches no target of a problem on which it has no runs.

    Args:
        source: What `study` or `sweep` returned. It must have been run with `history`. The
            configurations of a sweep count as its algorithms.
        metric: The label of a metric in the history. The default is the first.
        targets: The values of the metric to reach: a list, or a list for each problem by its label.
            By default each problem has 51, from the median of the runs' first records to the best
            record of all. Those are evenly spaced, for a distance on a log scale. They depend on
            the runs.

    Returns:
        A DataFrame with the columns `algorithm`, `budget` (evaluations for each variable), `share`
        and `restarts`. The last says whether the budget is beyond the median length of a run.

    Examples:
        >>> grid, nsga2 = {"eta_c": [5, 20]}, mmo.NSGA2(pop_size=20)
        >>> table = mmo.sweep("MMF1", nsga2, grid, evaluations=400, seeds=3, history=5)
        >>> shares = mmo.metrics.ecdf(table, "igdx", targets=[10.0, 0.0])
        >>> shares.groupby("algorithm", sort=False).share.max().to_dict()
        {'eta_c=5': 0.5, 'eta_c=20': 0.5}
    """
    import pandas

    histories = histories_of(source, metric)
    every = [progress for runs in histories.by_problem.values() for progress in runs.values()]
    if not every:
        raise InputError("there are no runs")
    recorded = np.unique(np.concatenate([np.unique(p.evaluations / p.n_var) for p in every]))
    restarted = np.geomspace(recorded[-1], _MAX_RUNS_IN_A_ROW * recorded[-1], 60)[1:]
    budgets, sign = np.concatenate([recorded, restarted]), -1 if histories.is_higher_better else 1
    shares, lengths = dict[str, np.ndarray](), dict[str, list[float]]()
    for problem, runs in histories.by_problem.items():
        if targets is None:
            own = _default_targets(histories, list(runs.values()))
        else:
            own = _given_targets(targets, problem)
        for name, (evaluations, values, n_var) in runs.items():
            reached = runtime_distribution(evaluations / n_var, sign * values, sign * own, budgets)
            shares[name] = shares.get(name, 0) + reached / len(histories.by_problem)
            lengths.setdefault(name, []).extend(evaluations.max(1) / n_var)
    frames = [
        pandas.DataFrame(
            {
                "algorithm": name,
                "budget": budgets,
                "share": share,
                "restarts": budgets > np.median(lengths[name]),
            }
        )
        for name, share in shares.items()
    ]
    table = pandas.concat(frames, ignore_index=True)
    table.attrs = {"metric": histories.metric, "problems": len(histories.by_problem)}
    return table
