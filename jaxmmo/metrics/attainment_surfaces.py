"""The empirical attainment function of runs on a problem with two objectives, from moocore."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxmmo.base import checks
from jaxmmo.base.errors import InputError
from jaxmmo.metrics import scores, sweep_labels

if TYPE_CHECKING:
    import pandas


class Fronts(NamedTuple):
    """The final objectives of each algorithm's runs on one problem. A row of NaN does not count."""

    problem: str
    objectives: Sequence[str]
    maximize: Sequence[bool]
    by_algorithm: Mapping[str, Float[np.ndarray, "run row obj"]]


def fronts_of_results(results: Mapping[str, Any], label: str | None = None) -> Fronts:
    """The fronts of some results of one problem. `label` is that problem's, by default its name."""
    if not results:
        raise InputError("there are no runs")
    scores.require_same_problem({name: result.problem for name, result in results.items()})
    problem = next(iter(results.values())).problem
    fronts = {name: scores.fronts_of(r).reshape(-1, *r.f.shape[-2:]) for name, r in results.items()}
    return Fronts(label or problem.name, problem.objectives, problem.maximize, fronts)


def _sweep_fronts(table: Any, problem: str | None) -> Fronts:
    if "front" not in table.data_vars:
        raise InputError("this sweep has no fronts: run it with fronts=True")
    parts = sweep_labels.by_problem(table)
    label = checks.choice("problem", problem or next(iter(parts)), parts)
    is_used = parts[label]["front"].notnull().values.reshape(-1, table.sizes["objective"]).any(0)
    part = parts[label].isel(objective=is_used) if is_used.any() else parts[label]
    front, default = part["front"], table.attrs.get("algorithm", "")
    fronts = {
        name: front.isel(position).values.reshape(-1, *front.shape[-2:])
        for name, position in sweep_labels.by_configuration(front, default)
        if part["failures"].isel(position).notnull().any()
    }
    names, maximize = part["objective_names"].values, part["objective_maximized"].values
    return Fronts(label, names.tolist(), maximize.tolist(), fronts)


def fronts_in(source: Any, problem: str | None) -> Fronts:
    """The fronts in a study's report, in a sweep's table, or in one or several results."""
    if hasattr(source, "data_vars"):
        return _sweep_fronts(source, problem)
    if hasattr(source, "_fronts"):
        return source._fronts(problem)
    results = source if isinstance(source, Mapping) else {None: source}
    if not all(hasattr(result, "_score_history") for result in results.values()):
        raise InputError(f"give a Result, or what study or sweep returned; got {source!r:.60}")
    return fronts_of_results({k or r._score_history().algorithm: r for k, r in results.items()})


def surfaces(fronts: np.ndarray, maximize: Sequence[bool], percentiles: Sequence[float]) -> Any:
    """For each percentile, the corners of its attainment surface, ordered by the first objective.

    A run with no feasible solution attains nothing, so a high percentile may have no surface.
    """
    import moocore

    sign = np.where(maximize, -1.0, 1.0)
    run, row = np.nonzero(np.isfinite(fronts).all(-1))
    n_nonempty, result = len(np.unique(run)), []
    for percentile in percentiles:
        level = max(int(np.ceil(percentile * len(fronts) / 100 - 1e-9)), 1)
        if level > n_nonempty:
            result.append(np.zeros((0, 2)))
            continue
        # moocore rounds a percentile up to a number of runs, so this lies safely within the level.
        among_nonempty = 100 * (level - 0.5) / n_nonempty
        corners = moocore.eaf(fronts[run, row] * sign, run + 1, percentiles=[among_nonempty])[:, :2]
        result.append(corners[np.argsort(corners[:, 0])] * sign)
    return result


def checked_percentiles(fronts: Fronts, percentiles: Sequence[float]) -> list[float]:
    """The percentiles in ascending order, if the problem has attainment surfaces."""
    if len(fronts.objectives) != 2:
        raise InputError(
            f"attainment surfaces need two objectives, and {fronts.problem} has "
            f"{len(fronts.objectives)}"
        )
    if not (listed := np.ravel(np.asarray(percentiles, object))).size:
        raise InputError("percentiles must have at least one number")
    return sorted(checks.number("each percentile", value, 0, 100) for value in listed)


def attainment(
    source: Any, problem: str | None = None, percentiles: Sequence[float] = (10, 50, 90)
) -> "pandas.DataFrame":
    """Surfaces of the empirical attainment function, for a problem with two objectives.

    A run attains a point if one of its final, feasible solutions is at least as good in both
    objectives. The surface for 50 bounds the points that at least half of the runs attain.

    Args:
        source: What `study` returned; or what `sweep` returned with `fronts=True`; or a `Result`
            of several seeds; or several of those by label.
        problem: The label of a problem of the study or the sweep. The default is the first.
        percentiles: The share of the runs for each surface, from 0 to 100.

    Returns:
        A DataFrame with a row for each corner of each surface. Its columns are `algorithm`,
        `percentile` and the two objectives.

    Examples:
        >>> runs = mmo.minimize("MMF1", mmo.NSGA2(pop_size=20), evaluations=400, seeds=5)
        >>> list(mmo.metrics.attainment(runs).columns)
        ['algorithm', 'percentile', 'f1', 'f2']
    """
    import pandas

    fronts = fronts_in(source, problem)
    levels = checked_percentiles(fronts, percentiles)
    rows = [
        (name, level, *corner)
        for name, runs in fronts.by_algorithm.items()
        for level, corners in zip(levels, surfaces(runs, fronts.maximize, levels), strict=True)
        for corner in corners
    ]
    return pandas.DataFrame(rows, columns=["algorithm", "percentile", *fronts.objectives])
