"""`Report`: gives access to a study's stored runs and their scores."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from jaxmmo.base import checks, files
from jaxmmo.experiments.scoreboard import Scoreboard
from jaxmmo.experiments.store import Store
from jaxmmo.metrics import scores, volume
from jaxmmo.metrics.anytime import Histories, Progress
from jaxmmo.metrics.attainment_surfaces import Fronts, fronts_of_results
from jaxmmo.problems import Problem
from jaxmmo.results.result import Result


class Report(Scoreboard):
    """The runs, scores and tables of a study. `study` returns it; you do not build it yourself.

    A cell is the set of runs of one algorithm on one problem. The methods `summary`, `ranks`,
    `markdown` and `latex` compare the cells, and `result` loads one of them.

    Attributes:
        runs: A pandas DataFrame with a row for each problem, algorithm and seed, and a column for
            each metric. After those come `evaluations` and a column for each parameter, such as
            `pop_size` or `problem.a`. One that is text is left out if it has only one value.
        problems: The labels of the problems.
        algorithms: The labels of the algorithms.
        metrics: The labels of the metrics.
        failures: A message for each cell that failed, and each file that could not be written.
        folder: The folder in which the study is stored.

    Examples:
        >>> report = mmo.study(
        ...     folder="demo", problems=["MMF1"], algorithms=[mmo.NSGA2(pop_size=20)],
        ...     evaluations=400, seeds=3,
        ... )
        >>> list(report.runs.columns[:7])
        ['problem', 'algorithm', 'seed', 'igdx', 'igd', 'evaluations', 'pop_size']
        >>> report.failures
        []
    """

    def __init__(
        self,
        store: Store,
        entries: Sequence[dict[str, Any]],
        options: dict[str, Any],
        problems: Mapping[str, Problem],
        failures: Sequence[str] = (),
    ) -> None:
        names = dict.fromkeys(entry["algorithm"] for entry in entries)
        super().__init__(list(names), options, store.folder, failures)
        self._store, self._entries, self._problems = store, entries, problems
        self.problems = list(dict.fromkeys(entry["problem"] for entry in entries))

    @classmethod
    def open(cls, folder: files.PathLike) -> "Report":
        """Opens a stored study without running anything, as `study(folder=...)` does.

        Metrics that are the user's own functions are not stored, so they are left out.

        Args:
            folder: The study's folder.

        Returns:
            The report of the runs that the folder holds.

        Examples:
            >>> report = mmo.study(
            ...     folder="demo", problems=["MMF1"], algorithms=[mmo.NSGA2(pop_size=20)],
            ...     evaluations=400, seeds=3,
            ... )
            >>> report.open("demo").runs.equals(report.runs)
            True
        """
        store = Store(folder)
        manifest = store.read_manifest()
        options = manifest["options"] | {
            "metrics": manifest["options"]["metrics"] or {"solutions": "solutions"}
        }
        return cls(store, manifest["cells"], options, {})

    def _results(self, problem: str) -> Iterator[Result]:
        return iter(self._cells_on(problem).values())

    def result(self, problem: str, algorithm: str) -> Result:
        """Loads the stored runs of one algorithm on one problem.

        Args:
            problem: A label from `problems`.
            algorithm: A label from `algorithms`.

        Returns:
            A `Result` with a run for each of the study's seeds that has been stored.

        Raises:
            InputError: If a label is unknown, or the cell has no stored runs.

        Examples:
            >>> report = mmo.study(
            ...     folder="demo", problems=["MMF1"], algorithms=[mmo.NSGA2(pop_size=20)],
            ...     evaluations=400, seeds=3,
            ... )
            >>> report.result("MMF1", "NSGA-II").seeds.tolist()
            [0, 1, 2]
        """
        checks.keywords("problem", [problem], self.problems)
        checks.keywords("algorithm", [algorithm], self.algorithms)
        for entry in self._entries:
            if (entry["problem"], entry["algorithm"]) == (problem, algorithm):
                result = self._store.load(entry["key"], entry["seeds"])
                if result is not None:
                    return result
        raise checks.InputError(f"{algorithm} on {problem} has no stored runs")

    def _cells_on(self, problem: str) -> dict[str, Result]:
        """The stored runs on a problem, by the label of the algorithm."""
        loaded = {
            entry["algorithm"]: self._store.load(entry["key"], entry["seeds"])
            for entry in self._entries
            if entry["problem"] == problem
        }
        return {name: result for name, result in loaded.items() if result is not None}

    def _histories(self, metric: str | None) -> Histories:
        """The recorded values of a metric, for `metrics.ecdf`. None is the report's first."""
        label = self.metrics[0] if metric is None else metric
        name = self._options["metrics"].get(label, label)
        if callable(name):
            raise checks.InputError(
                f"a study records only named metrics along the run, not {label!r}"
            )
        name, by_problem = scores.standard_name(name), {}
        for problem in self.problems:
            if not (cells := self._cells_on(problem)):
                continue
            if not all(result.history for result in cells.values()):
                raise checks.InputError("this study has no history: run it with history = 10")
            values = {}
            for algorithm, result in cells.items():
                checks.keywords(f"metric in the history of {algorithm}", [name], result.history)
                values[algorithm] = result.history[name]
            if name == "hypervolume" and all("front" in r.history for r in cells.values()):
                fronts, point = [r.history["front"] for r in cells.values()], self._point
                volumes = scores.score_histories(self._scorers[problem].problem, fronts, point)
                values = dict(zip(cells, volumes, strict=True))
            by_problem[problem] = {
                algorithm: Progress(r.history["evaluations"], values[algorithm], r.problem.n_var)
                for algorithm, r in cells.items()
            }
        return Histories(name, name in scores.HIGHER_IS_BETTER, by_problem)

    def _fronts(self, problem: str | None) -> Fronts:
        """The final objectives on a problem, for `metrics.attainment`. None is the first."""
        label = checks.choice("problem", problem or self.problems[0], self.problems)
        return fronts_of_results(self._cells_on(label), label)

    @property
    def _point(self) -> Any:
        return self._options.get("reference_point")

    @functools.cached_property
    def _scorers(self) -> dict[str, scores.Scorer]:
        """A scorer for each problem that has stored runs."""
        scorers = {}
        for label in self.problems:
            problem = self._problems.get(label) or next(
                (r.problem for r in self._results(label)), None
            )
            if problem is not None:
                # Without a known front, all runs on the problem set the scale of the hypervolume.
                compared = [] if problem.reference else list(self._results(label))
                scorers[label] = scores.Scorer(
                    problem, self._options["metrics"], compared, self._point
                )
        return scorers

    def _notes(self, metric: str) -> list[str]:
        if self._options["metrics"][metric] != "hypervolume" or not self._approximated_problems:
            return []
        names = ", ".join(self._approximated_problems)
        return [f"On {names}, large fronts have approximate hypervolumes."]

    @functools.cached_property
    def _approximated_problems(self) -> list[str]:
        """The problems on which some answer is too large for an exact hypervolume."""

        def is_costly(label: str) -> bool:
            if (
                label in self._problems
                and self._problems[label].n_obj <= volume.MAX_ALWAYS_EXACT_OBJECTIVES
            ):
                return False
            sizes = ((r.mask.sum(-1).max(), r.problem.n_obj) for r in self._results(label))
            return any(volume.is_costly(*size) for size in sizes)

        return list(filter(is_costly, self.problems))

    @functools.cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each problem, algorithm and seed, with columns for metrics and parameters."""
        rows, cells, parameters = [], [], list[dict[str, Any]]()
        for label, scorer in self._scorers.items():
            for entry in (e for e in self._entries if e["problem"] == label):
                by_seed = self._store.scores(entry["key"], entry["seeds"], scorer)
                names = {"problem": label, "algorithm": entry["algorithm"]}
                rows += [{**names, "seed": seed, **values} for seed, values in by_seed.items()]
                cells += [len(parameters)] * len(by_seed)
                parameters.append(_parameters(next(self._store.settings(entry["key"]), {})))
        table = pd.DataFrame(rows, columns=["problem", "algorithm", "seed", *self.metrics])
        by_cell = pd.DataFrame(parameters).dropna(axis=1, how="all")
        # Text that is the same everywhere tells no cells apart, and a mean would fail on it.
        kept = [k for k, v in by_cell.items() if v.dtype.kind in "biuf" or v.nunique() > 1]
        by_run = by_cell[kept].iloc[cells].reset_index(drop=True)
        return table.join(by_run.rename(columns={name: f"parameter.{name}" for name in table}))


def _flattened(described: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The values in a description of settings, by their dotted names. A part gives its class."""
    for key, value in described.items():
        if key in ("class", "name", "revision") or key.startswith("_"):
            continue
        if isinstance(value, dict) and "class" in value:
            yield prefix + key, value["class"]
            yield from _flattened(value, f"{prefix}{key}.")
        elif isinstance(value, list):
            yield prefix + key, str(value)
        elif isinstance(value, dict):
            yield prefix + key, str(value.get("function", value))
        else:
            yield prefix + key, value


def _parameters(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The budget and the parameters in a cell's stored settings, named as `sweep` names them."""
    if not settings:
        return {}
    recipe = settings["problem"].get("recipe")
    return {
        "evaluations": settings["evaluations"],
        **dict(_flattened(settings["algorithm"])),
        **dict(_flattened(recipe[1] if recipe else {}, "problem.")),
    }
