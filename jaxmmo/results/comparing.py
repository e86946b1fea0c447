"""`compare`: the scores of several results in one table, on one scale."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmmo.base.errors import InputError
from jaxmmo.metrics import scores
from jaxmmo.results.choosing import PerObjective
from jaxmmo.results.result import Result

if TYPE_CHECKING:
    import pandas


def _by_label(results: object) -> dict[Any, Result]:
    """Validates the user's results. Those in a list are labelled by their positions."""
    labelled = {}
    if isinstance(results, Mapping):
        labelled = dict(results)
    elif isinstance(results, list | tuple):
        labelled = dict(enumerate(results))
    if not labelled or not all(isinstance(result, Result) for result in labelled.values()):
        raise InputError("compare takes results by name, such as {'mine': a, 'theirs': b}")
    return labelled


def compare(
    results: Mapping[Any, Result] | Sequence[Result],
    metrics: scores.Metrics | None = None,
    *,
    reference_point: PerObjective | None = None,
) -> "pandas.DataFrame":
    """Scores several results of the same problem, all on one scale.

    Args:
        results: The results, as a dict by label or as a list.
        metrics: The indicators, as in `Result.scores`. The default is the hypervolume, for which
            higher is better, together with the default indicators of `Result.scores`.
        reference_point: The worst acceptable value of each objective. The hypervolume is then in
            the problem's own units. Without it, the objectives are scaled to the known front, or
            else to all these answers together, and the reference point is 1.1 in each.

    Returns:
        A row for each result, with each indicator's mean over its runs, the number of `runs`, and
        the most `evaluations` of any run. If any result has several runs, each indicator also has
        its standard deviation, in a column `NAME_std`. `attrs["reference_point"]` holds the
        hypervolume's reference point, in the problem's own units.

    Raises:
        InputError: If the results are of different problems.

    Examples:
        >>> runs = mmo.minimize("MMF1", mmo.NSGA2(pop_size=20), evaluations=400, seeds=3)
        >>> table = mmo.compare({"first": runs[0], "others": runs[1:]}, "hypervolume")
        >>> list(table.columns)
        ['hypervolume', 'hypervolume_std', 'runs', 'evaluations']
        >>> table["runs"].to_dict()
        {'first': 1, 'others': 2}
    """
    import pandas

    labelled = _by_label(results)
    scores.require_same_problem({label: result.problem for label, result in labelled.items()})
    problem = next(iter(labelled.values())).problem
    default = list(dict.fromkeys(("hypervolume", *scores.default_metrics(problem))))
    scorer = scores.Scorer(problem, metrics or default, list(labelled.values()), reference_point)
    has_several_runs = any(result.seeds.size > 1 for result in labelled.values())
    rows = []
    for result in labelled.values():
        row = {}
        for name, values in scorer(result).items():
            row[name] = values.mean()
            if has_several_runs:
                has_std = values.size > 1 and np.isfinite(values).all()
                row[f"{name}_std"] = values.std(ddof=1) if has_std else np.nan
        counts = {"runs": result.seeds.size, "evaluations": result.evaluations.max()}
        rows.append(row | {name: count for name, count in counts.items() if name not in row})
    table = pandas.DataFrame(rows, list(labelled))
    if "hypervolume" in scorer.metrics.values():
        table.attrs["reference_point"] = scorer.reference_point.tolist()
    return table
