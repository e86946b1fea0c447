"""`compare`: results side by side, on one scale."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmmo.base.errors import InputError
from jaxmmo.metrics import scores
from jaxmmo.results.result import Result

if TYPE_CHECKING:
    import pandas


def _named(results: Any) -> dict[Any, Result]:
    listed = isinstance(results, list | tuple | Mapping) and len(results)
    each = (results.values() if isinstance(results, Mapping) else results) if listed else [None]
    if not all(isinstance(result, Result) for result in each):
        raise InputError("compare takes results by name, such as {'mine': a, 'theirs': b}")
    return dict(results) if isinstance(results, Mapping) else dict(enumerate(results))


def compare(
    results: Mapping[Any, Result] | Sequence[Result],
    metrics: scores.Metrics | None = None,
    *,
    reference_point: Any = None,
) -> "pandas.DataFrame":
    """A row of scores for each result of one problem, all on one scale.

    A result of several runs gets its mean, and its standard deviation in a column `NAME_std`.
    `attrs["reference_point"]` has the hypervolume's point, in the problem's own units.

    Args:
        results: By name, or a list.
        metrics: By default the hypervolume, and what a built-in problem's reference sets allow.
        reference_point: The worst acceptable value of each objective. The hypervolume is then in
            the problem's own units. Without it, objectives are scaled to the known front, or else
            to all these answers together, and the point is at 1.1.
    """
    import pandas

    named = _named(results)
    scores.require_one_problem({name: result.problem for name, result in named.items()})
    problem = next(iter(named.values())).problem
    usual = dict.fromkeys(("hypervolume", *scores.default_metrics(problem)))
    scorer = scores.Scorer(problem, metrics or list(usual), list(named.values()), reference_point)
    several, rows = any(result.seeds.size > 1 for result in named.values()), []
    for result in named.values():
        row = {}
        for name, values in scorer(result).items():
            row[name] = values.mean()
            if several:
                spread = values.size > 1 and np.isfinite(values).all()
                row[f"{name}_std"] = values.std(ddof=1) if spread else np.nan
        facts = {"runs": result.seeds.size, "evaluations": result.evaluations.max()}
        rows.append(row | {name: value for name, value in facts.items() if name not in row})
    table = pandas.DataFrame(rows, list(named))
    if "hypervolume" in scorer.metrics.values():
        table.attrs["reference_point"] = scorer.reference_point.tolist()
    return table
