"""What a sweep or a tuning asks for: which runs to make, and what to record of each."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxmmo.base import checks
from jaxmmo.metrics import scores
from jaxmmo.runner.batch import Batch, RunRecords


def history_interval(history: int | str | None) -> int | None:
    """The generations between recorded metrics. As in `minimize`, "metrics" or True means 10."""
    if history in (None, False):
        return None
    return checks.whole_number(
        "history", 10 if history is True or history == "metrics" else history
    )


class Scoring(NamedTuple):
    """What is recorded of each run.

    Attributes:
        metrics: Names and functions, by label.
        point: The hypervolume's reference point, if the user gave one.
        history: The generations between recorded metrics, or None to record no history.
        keeps_fronts: Whether to record the objectives of the final solutions.
        is_on_host: Whether to score whole results on the host, even if all metrics are named.
    """

    metrics: Mapping[str, Any]
    point: scores.ReferencePoint | None = None
    history: int | None = None
    keeps_fronts: bool = False
    is_on_host: bool = False

    def described(self) -> Any:
        """The same in JSON, without the code of the user's functions."""
        names = {label: None if callable(m) else m for label, m in self.metrics.items()}
        point = None if self.point is None else scores.point_as_json(self.point)
        return [names, point, self.history, self.keeps_fronts]


class Request:
    """A batch of runs to score. `ScoredRuns.run` fills in the last two attributes.

    Attributes:
        batch, evaluations: The runs and their budget, where None is the default.
        records: For each run that was made, "score/LABEL" for each metric, "failures" and
            "violation". A hypervolume whose scale depends on the other runs is left out, and
            "front" is there in its place. The history has the labels themselves as its names.
        errors: The reason why each of the other runs could not be made, by its row.
    """

    def __init__(self, batch: Batch, evaluations: int | None) -> None:
        self.batch, self.evaluations = batch, evaluations
        self.records, self.errors = RunRecords(len(batch)), dict[int, str]()
