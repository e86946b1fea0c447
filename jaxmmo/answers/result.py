"""`Result`: the answer of one run or of several, and its file."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmmo import problems
from jaxmmo.answers import modes as grouping
from jaxmmo.base import checks, files
from jaxmmo.metrics import scores
from jaxmmo.problems import Problem

if TYPE_CHECKING:
    import pandas

    from jaxmmo.plot.runs import Course, Scene

_ARRAYS = ("x", "f", "mask", "violation", "seeds", "evaluations", "failures")
_FACTS = ("settings", "versions", "compile_seconds", "run_seconds")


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

    @property
    def feasible(self) -> Any:
        """Whether the run's answer meets the constraints."""
        return (self.violation <= 0).all(-1)

    def __getitem__(self, run: Any) -> "Result":
        if self.seeds.ndim == 0:
            raise TypeError("this Result is one run already; only one from seeds= can be indexed")
        return self._taken(run)

    def _taken(self, run: Any) -> "Result":
        arrays: dict[str, Any] = {name: np.asarray(getattr(self, name)[run]) for name in _ARRAYS}
        return dataclasses.replace(
            self,
            history={name: rows[run] for name, rows in self.history.items()},
            run_seconds=self.run_seconds * arrays["seeds"].size / self.seeds.size,
            **arrays,
        )

    def __iter__(self) -> Iterator["Result"]:
        """Each run by itself."""
        return iter([self] if self.seeds.ndim == 0 else (self[i] for i in range(self.seeds.size)))

    def scores(self, metrics: scores.Metrics | None = None) -> dict[str, np.ndarray]:
        """Indicators for each run, by name or as functions of one run."""
        return scores.Scorer(self.problem, metrics or scores.usual(self.problem), [self])(self)

    def modes(self) -> list[grouping.Mode]:
        """The solutions grouped into their Pareto subsets, global ones first. Runs are pooled."""
        return grouping.modes(self.x[self.mask], self.f[self.mask], self.problem)

    def alternatives(self, f: Any, tolerance: float = 0.05) -> list[grouping.Design]:
        """The distinct designs within `tolerance` of the objectives `f`, nearest first.

        The tolerance is a share of each objective's range in the answer.
        """
        if np.shape(f) != (self.problem.n_obj,):
            raise checks.InputError(f"f must be {self.problem.n_obj} objective values; got {f!r}")
        tolerance = checks.number("tolerance", tolerance, 0)
        return grouping.alternatives(self.modes(), np.asarray(f, float), tolerance, self.problem)

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each solution: its seed, its mode in its run, variables and objectives."""
        import pandas

        problem, frames = self.problem, []
        taken = {*problem.variables, *problem.objectives}
        for run in self:
            mode, local = np.zeros(run.mask.sum(), int), np.zeros(run.mask.sum(), bool)
            for i, found in enumerate(run.modes()):
                mode[found.rows], local[found.rows] = i, found.local
            ours = {"seed": run.seeds, "mode": mode, "local": local}
            if problem.n_con:
                ours["violation"] = run.violation[run.mask]
            table = {name + "_" * (name in taken): values for name, values in ours.items()}
            for name, whole, values in zip(
                problem.variables, problem.integer, run.x[run.mask].T, strict=True
            ):
                table[name] = values.astype(int) if whole else values
            table |= zip(problem.objectives, run.f[run.mask].T, strict=True)
            frames.append(pandas.DataFrame(table))
        return pandas.concat(frames, ignore_index=True)

    def to_csv(self, path: files.PathLike) -> None:
        files.write_csv(path, self.to_pandas())

    def plot(self, path: files.PathLike | None = None) -> Any:
        """Decision and objective space, coloured by mode. Of several runs, the median one."""
        from jaxmmo import plot  # Late, since it loads matplotlib.

        return plot.result(self, path)

    def _scene(self) -> "Scene":
        from jaxmmo.plot.runs import Scene, View

        run, problem = median_run(self), self.problem
        modes, known, masks = (
            run.modes(),
            problem.reference is not None,
            run.history.get("mask", ()),
        )

        def view(key: str, names: Sequence[str], truth: Any) -> View:
            frames = [run.history[key][i][mask] for i, mask in enumerate(masks)]
            parts = [getattr(mode, key) for mode in modes]
            return View(names, parts, truth(4000) if known else None, frames)

        name = run.settings["algorithm"]["name"]
        return Scene(
            title=f"{name} on {problem.name}, seed {run.seeds}; modes found: {len(modes)}",
            x=view("x", problem.variables, problem.pareto_set),
            f=view("f", problem.objectives, problem.pareto_front),
            local=[mode.local for mode in modes],
            captions=[
                f"{problem.name}: {run.history['evaluations'][i]:,} evaluations"
                for i in range(len(masks))
            ],
        )

    def _course(self) -> "Course":
        from jaxmmo.plot.runs import Course

        return Course(self.settings["algorithm"]["name"], self.problem.name, self.history)

    def save(self, path: files.PathLike) -> None:
        """Writes one file, which `load` reads."""
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        arrays |= {f"history/{name}": rows for name, rows in self.history.items()}
        files.write_arrays(path, "result", {name: getattr(self, name) for name in _FACTS}, arrays)

    def __repr__(self) -> str:
        runs = f"{self.seeds.size} runs of " if self.seeds.ndim else ""
        lines = [
            f"{self.settings['algorithm']['name']} on {self.problem.name}: {runs}"
            f"{self.evaluations.max():,} evaluations, {self.mask.sum(-1).mean():.0f} solutions"
        ]
        if not np.all(self.feasible):
            lines.append(
                f"Not feasible: the least violating miss by up to {self.violation.max():.3g}"
            )
        if self.seeds.ndim == 0:
            found = self.modes()
            lines.append(f"{len(found)} modes, {sum(mode.local for mode in found)} of them local")
            lines += [f"  {i}: {mode}" for i, mode in enumerate(found[:10])] + ["  ..."] * (
                len(found) > 10
            )
        return "\n".join(lines)


def median_run(result: Result) -> Result:
    """The run with the median IGDX; or the first, if the Pareto set is not known."""
    if result.seeds.ndim == 0:
        return result
    if result.seeds.size == 1 or result.problem.reference is None:
        return result[0]
    return result[np.argsort(result.scores("igdx")["igdx"])[result.seeds.size // 2]]


def join(results: Sequence[Result]) -> Result:
    """The runs of one configuration as one result, in the order given."""
    parts = [r if r.seeds.ndim else r._taken(np.newaxis) for r in results]
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts]) for name in _ARRAYS
    }
    return dataclasses.replace(
        parts[0],
        history={k: np.concatenate([part.history[k] for part in parts]) for k in parts[0].history},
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
    box = {k: np.array(stored[k]) for k in ("lower", "upper")}
    return shell.unchecked(n_con=int(stored["constrained"]), **box)


def load(path: files.PathLike) -> Result:
    """Reads a saved result. Nothing in the file is run."""
    header, arrays = files.read_arrays(path, "result")
    try:
        fields: dict[str, Any] = {name: arrays[name] for name in _ARRAYS}
        fields |= {name: header[name] for name in _FACTS}
        history = {
            k.removeprefix("history/"): v for k, v in arrays.items() if k.startswith("history/")
        }
        return Result(history=history, problem=_problem(header["settings"]["problem"]), **fields)
    except (KeyError, TypeError) as error:
        raise checks.InputError(f"{path} is damaged: it lacks {error}") from None
