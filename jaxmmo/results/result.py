"""`Result`: the answer of one run or of several, and its file."""

import dataclasses
import warnings
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmmo import problems
from jaxmmo.base import checks, files
from jaxmmo.metrics import scores
from jaxmmo.problems import Problem
from jaxmmo.problems.space import Space
from jaxmmo.results import choosing
from jaxmmo.results import modes as grouping
from jaxmmo.results.log import Log

if TYPE_CHECKING:
    import pandas

    from jaxmmo.plot.page import Page
    from jaxmmo.plot.runs import RunPlotData, ScoreHistory

_ARRAYS = ("x", "f", "mask", "violation", "seeds", "evaluations", "failures", "stops", "subsets")
_FACTS = ("settings", "versions", "compile_seconds", "run_seconds")
_FIRST_POINTS = 20


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result:
    """With `seeds=`, every array has a leading axis of runs, and `result[i]` is one run.

    Attributes:
        x, f: Designs (N, D) and their objectives (N, M), in the problem's own units and signs.
        mask: The rows that are the answer. The others repeat one of those.
        violation: Each row's total constraint violation.
        seeds, evaluations, failures: The seed, evaluations spent, and how many gave NaN.
        history: Arrays with one entry for each recorded generation.
        settings, versions: What was run, and with what.
        problem: After `load`, a built-in problem again; for your own, only its box and names.
        stops, logs, extras, subsets: What `stopped_by`, `log`, `to_pandas` and `modes` read.
    """

    x: np.ndarray
    f: np.ndarray
    mask: np.ndarray
    violation: np.ndarray
    seeds: np.ndarray
    evaluations: np.ndarray
    failures: np.ndarray
    history: dict[str, np.ndarray]
    settings: dict[str, Any]
    versions: dict[str, str]
    compile_seconds: float
    run_seconds: float
    problem: Problem
    stops: Any = None
    logs: Any = None
    extras: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    subsets: Any = None

    def __post_init__(self) -> None:
        if self.stops is None:  # Format 1 did not say, and only Ctrl-C or an error cut a run short.
            usual = max(self.settings.get("algorithm", {}).get("pop_size", 0), self.mask.shape[-1])
            whole = self.settings.get("evaluations", 0) - self.evaluations < 2 * usual
            vars(self)["stops"] = np.where(whole, "evaluations", "interrupt")
        if np.shape(self.subsets) != self.mask.shape:  # Most algorithms do not tell them.
            vars(self)["subsets"] = np.full(self.mask.shape, -1, np.int32)
        if self.logs is None:
            vars(self)["logs"] = np.full(self.seeds.shape, None)

    @property
    def stopped_by(self) -> Any:
        """Why the run ended; or for several runs, an array of that.

        It is "evaluations", "seconds", "patience" or "callback"; "exhausted" when every design has
        been tried; "precheck" when that turned away all new points; "interrupt" or "error" in an
        exception's result; and "running" while it goes on.
        """
        return self.stops if self.stops.ndim else str(self.stops)

    @property
    def feasible(self) -> Any:
        """Whether the run's answer meets the constraints."""
        return (self.violation <= 0).all(-1)

    def __getitem__(self, run: Any) -> "Result":
        if self.seeds.ndim == 0:
            raise TypeError("this Result is one run already; only one from seeds= can be indexed")
        return self._taken(run)

    def _taken(self, run: Any) -> "Result":
        arrays: dict[str, Any] = {
            name: np.asarray(getattr(self, name)[run]) for name in (*_ARRAYS, "logs")
        }
        return dataclasses.replace(
            self,
            history={name: rows[run] for name, rows in self.history.items()},
            extras={name: rows[run] for name, rows in self.extras.items()},
            run_seconds=self.run_seconds * arrays["seeds"].size / self.seeds.size,
            **arrays,
        )

    def __iter__(self) -> Iterator["Result"]:
        """Each run by itself."""
        return iter([self] if self.seeds.ndim == 0 else (self[i] for i in range(self.seeds.size)))

    def scores(
        self, metrics: scores.Metrics | None = None, *, reference_point: Any = None
    ) -> dict[str, np.ndarray]:
        """Indicators for each run, by name or as functions of one run.

        Args:
            reference_point: For the hypervolume, the worst acceptable value of each objective.
                On your own problem, only hypervolumes with the same point can be compared, or
                those from one call of `compare`.
        """
        usual = scores.default_metrics(self.problem) if reference_point is None else "hypervolume"
        scorer = scores.Scorer(self.problem, metrics or usual, [self], reference_point)
        if scorer.floats:
            warnings.warn(
                "this hypervolume is scaled to this result alone, so it cannot be compared with "
                "another's: give reference_point=, or use jaxmmo.compare",
                stacklevel=2,
            )
        return scorer(self)

    def modes(self) -> list[grouping.Mode]:
        """The solutions grouped into their Pareto subsets, global ones first. Runs are pooled."""
        subsets = self.subsets[self.mask] if self.seeds.size == 1 else None
        return grouping.modes(
            self.x[self.mask], self.f[self.mask], self.problem, subsets, self._height()
        )

    def _height(self) -> float:
        """With one objective, how far a black box's first, random points are from its answer."""
        log = self.logs.flat[0]
        if log is None or self.problem.n_obj > 1 or not np.isfinite(self.f[self.mask]).any():
            return np.inf
        first = log.column("f")[:_FIRST_POINTS, 0]
        gaps = np.abs(first[np.isfinite(first)] - np.nanmedian(self.f[self.mask]))
        return float(np.median(gaps[gaps > 0])) if gaps.any() else np.inf

    def alternatives(self, f: Any, tolerance: float = 0.05) -> list[choosing.Alternative]:
        """The distinct designs within `tolerance` of the objectives `f`, nearest first.

        The tolerance, and each design's `distance`, are shares of each objective's range in the
        answer. If none is that near, it warns, and gives the nearest and those that match it.
        """
        target = choosing.per_objective("f", f, self.problem, np.nan)
        tolerance = checks.number("tolerance", tolerance, 0)
        found = choosing.alternatives(self.modes(), target, tolerance, self.problem, self._height())
        if found and found[0].distance > tolerance:
            warnings.warn(
                f"no design reaches {f}: the nearest has {found[0].f}, and misses by "
                f"{found[0].distance:.1%} of an objective's range",
                stacklevel=2,
            )
        return found

    def choose(
        self, *, weights: Any = None, near: Any = None, tolerance: float = 0.05
    ) -> choosing.Pick:
        """One unbeaten design, by default the knee, with its alternatives in other modes.

        Args:
            weights: How much each objective matters, as a list or by name. The design has the
                least weighted shortfall in its worst objective, each scaled to the front.
            near: Objective values to come nearest to, as a list or for some of them by name.
            tolerance: As for `alternatives`.
        """
        tolerance, violation = checks.number("tolerance", tolerance, 0), self.violation[self.mask]
        found = choosing.choose(
            self.modes(), violation, weights, near, tolerance, self.problem, self._height()
        )
        if violation.min() > 0:
            warnings.warn("no design is feasible: this is the least violating", stacklevel=2)
        return found

    def explore(self, path: files.PathLike | None = None) -> "Page":
        """A page with the front, the designs and a table, linked. Runs are pooled.

        It shows in a notebook. With `path` it is also written, as one file that works offline.
        """
        from jaxmmo.results.page_data import page_of

        page = page_of(self)
        if path is not None:
            files.write_text(path, page.html)
        return page

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each solution: its seed, its mode in its run, variables, objectives, extras."""
        import pandas

        from jaxmmo.results import tables

        frames = [tables.of_answer(run, run.modes(), run.logs.item()) for run in self]
        return pandas.concat(frames, ignore_index=True)

    def log(self, *, free: bool = False) -> "pandas.DataFrame":
        """A row for each evaluation of a black box, in the order in which they finished.

        The columns are the seed, variables, objectives, `g1`..., `h1`..., `violation`, extras,
        `time` (Unix time at the end), `seconds` (how long it took) and `error`.

        Args:
            free: Add the points that cost nothing, `known` or skipped by a precheck, and a column
                `source` that tells them apart.
        """
        import pandas

        from jaxmmo.results import tables

        if any(log is None for log in self.logs.flat):
            raise checks.InputError(
                "this result has no log: only runs of a black box keep one. For a JAX problem, "
                "history='populations' keeps the answer as it goes."
            )
        pairs = zip(self.logs.flat, self.seeds.flat, strict=True)
        frames = [tables.of_log(log, self.problem, seed, free) for log, seed in pairs]
        return pandas.concat(frames, ignore_index=True)

    def to_csv(self, path: files.PathLike) -> None:
        """Writes `to_pandas()` as a file that `known=` reads."""
        from jaxmmo.results import tables

        files.write_csv(path, tables.with_labels(self.to_pandas(), self.problem))

    def plot(self, path: files.PathLike | None = None) -> Any:
        """Decision and objective space, coloured by mode. Of several runs, the median one."""
        from jaxmmo import plot  # Late, since it loads matplotlib.

        return plot.result(self, path)

    def _scene(self) -> "RunPlotData":
        from jaxmmo.results.plot_data import plot_data_of

        return plot_data_of(median_run(self))

    def _course(self) -> "ScoreHistory":
        from jaxmmo.plot.runs import ScoreHistory

        return ScoreHistory(self.settings["algorithm"]["name"], self.problem, self.history)

    def save(self, path: files.PathLike) -> None:
        """Writes one file, which `load` reads."""
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        arrays |= {f"history/{name}": rows for name, rows in self.history.items()}
        arrays |= {f"extras/{i}": rows for i, rows in enumerate(self.extras.values())}
        header = {name: getattr(self, name) for name in _FACTS}
        header |= {"extras": list(self.extras), "logs": {}}
        for i in np.flatnonzero(self.logs != None):  # noqa: E711
            columns, header["logs"][str(i)] = self.logs.flat[i].stored()
            arrays |= {f"log/{i}/{name}": values for name, values in columns.items()}
        files.write_arrays(path, "result", header, arrays)

    def __repr__(self) -> str:
        runs = f"{self.seeds.size} runs of " if self.seeds.ndim else ""
        lines = [
            f"{self.settings['algorithm']['name']} on {self.problem.name}: {runs}"
            f"{self.evaluations.max():,} evaluations, {self.mask.sum(-1).mean():.0f} solutions"
        ]
        if early := sorted(set(self.stops.ravel().tolist()) - {"evaluations"}):
            lines[0] += f" ({', '.join(early)})"
        if not np.all(self.feasible):
            lines.append(
                f"Not feasible: the least violating miss by up to {self.violation.max():.3g}"
            )
        if self.seeds.ndim == 0:
            found = self.modes()
            lines.append(f"{len(found)} modes, {sum(mode.local for mode in found)} of them local")
            if not all(mode.sure for mode in found):
                lines[-1] += "; the sample is too thin to be sure of that"
            lines += [f"  {i}: {mode}" for i, mode in enumerate(found[:10])] + ["  ..."] * (
                len(found) > 10
            )
        return "\n".join(lines)


def median_run(result: Result) -> Result:
    """The run with the median IGDX; or the first, if the Pareto set is not known."""
    if result.seeds.ndim == 0:
        return result
    if result.seeds.size == 1 or not result.problem.has_pareto_set:
        return result[0]
    return result[np.argsort(result.scores("igdx")["igdx"])[result.seeds.size // 2]]


def _one_length(histories: Sequence[np.ndarray]) -> np.ndarray:
    """Runs that ended sooner than the others repeat their last entry."""
    entries = np.arange(max(rows.shape[1] for rows in histories))
    return np.concatenate([rows[:, np.minimum(entries, rows.shape[1] - 1)] for rows in histories])


def join(results: Sequence[Result]) -> Result:
    """The runs of one configuration as one result, in the order given."""
    parts = [r if r.seeds.ndim else r._taken(np.newaxis) for r in results]
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts]) for name in (*_ARRAYS, "logs")
    }
    return dataclasses.replace(
        parts[0],
        history={k: _one_length([part.history[k] for part in parts]) for k in parts[0].history},
        extras={k: np.concatenate([part.extras[k] for part in parts]) for k in parts[0].extras},
        run_seconds=sum(part.run_seconds for part in parts),
        **arrays,
    )


def _problem(stored: dict[str, Any]) -> Problem:
    if stored["recipe"]:
        return problems.get(stored["recipe"][0], **stored["recipe"][1]).replace(name=stored["name"])
    labels = {k: stored[k] for k in ("name", "variables", "objectives", "maximize", "integer")}
    shell = Problem.black_box(
        None, [0] * len(stored["lower"]), 1, n_obj=len(labels["objectives"]), **labels
    )
    box: dict[str, Any] = {k: np.array(stored[k]) for k in ("lower", "upper")}
    if "space" in stored:
        box["space"] = Space.from_description(stored["space"])
    return shell.unchecked(n_con=int(stored["constrained"]), **box)


def load(path: files.PathLike) -> Result:
    """Reads a saved result. Nothing in the file is run."""
    header, arrays = files.read_arrays(path, "result")
    try:
        if header["version"] == 1:
            header, arrays = header | {"extras": [], "logs": {}}, arrays | {"stops": None}  # type: ignore[assignment]
        if header["version"] < 3:
            arrays = arrays | {"subsets": None}  # type: ignore[assignment]
        fields: dict[str, Any] = {name: arrays[name] for name in _ARRAYS}
        fields |= {name: header[name] for name in _FACTS}
        logs = np.full(arrays["seeds"].shape, None)
        for i, texts in header["logs"].items():
            logs.flat[int(i)] = Log.from_stored(files.with_prefix(arrays, f"log/{i}/"), texts)
        return Result(
            history=files.with_prefix(arrays, "history/"),
            problem=_problem(header["settings"]["problem"]),
            logs=logs,
            extras={name: arrays[f"extras/{i}"] for i, name in enumerate(header["extras"])},
            **fields,
        )
    except (KeyError, TypeError) as error:
        raise checks.InputError(f"{path} is damaged: it lacks {error}") from None
