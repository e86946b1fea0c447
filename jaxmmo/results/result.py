"""`Result`: the answer of one run or of several, with everything that a user can ask of it."""

import dataclasses
import warnings
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmmo.base import checks, files
from jaxmmo.metrics import scores
from jaxmmo.problems import Problem, design_functions
from jaxmmo.results import choosing, printing, result_file
from jaxmmo.results.choosing import PerObjective
from jaxmmo.results.modes import Mode, find_modes

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

    from jaxmmo.plot.page import Page
    from jaxmmo.plot.run_data import RunPlotData, ScoreHistory

_PER_RUN_FIELDS = (*result_file.ARRAY_FIELDS, *result_file.OPTIONAL_FIELDS, "logs")
"""The array fields whose leading axis is the run, in a result of several runs."""
_INITIAL_POINTS = 20
"""How many of a log's first rows are taken to be a random sample of the box."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The solutions that a run found, and a record of how it was run.

    The shapes below are those of one run, with N rows, D variables and M objectives. With `seeds=`,
    every array has a leading axis of runs, and `result[i]` is one run.

    Attributes:
        x: The designs, of shape (N, D), in the problem's own units.
        f: Their objectives, of shape (N, M), in the problem's own units and signs.
        mask: Which of the N rows are the answer. Each other row repeats one of those.
        violation: Each row's total constraint violation, which is 0 if the row is feasible.
        seeds: The run's seed.
        evaluations: How many evaluations the run spent.
        failures: How many of those failed, for example by giving NaN.
        history: Arrays by name, with one entry for each recorded generation.
        settings: A description of the problem, the algorithm and the budget.
        versions: The versions of the software that made the result.
        compile_seconds: The time spent on compiling.
        run_seconds: The time spent on all the runs, apart from compiling. `result[i]` is given an
            equal share of it.
        problem: The problem that was solved. After `load`, a built-in problem is complete, but your
            own problem has only its box and its names.
        stops: An array of the reasons why the runs ended. Read it through `stopped_by`.
        logs: An array with each run's log of evaluations, or None for a run that has no log. Read
            it through `log`.
        extras: The further outputs of a JAX problem for each row, by name. `to_pandas` shows them.
        subsets: The label of each row's Pareto subset, or -1 if the algorithm gives no labels. Read
            it through `modes`.
        standard_error: For a noisy problem, the standard error of each entry of `f`; else None. `f`
            is then a mean of evaluations that played no part in selecting the design. It is NaN if
            the run ended before it had made two of those.
        samples: For a noisy problem, the number of such evaluations of each row; else None.
        features: For a problem with `features`, those of each row; else None.

    Examples:
        >>> result = mmo.minimize("MMF1", mmo.NSGA2(pop_size=20), evaluations=400, seeds=3)
        >>> result.x.shape
        (3, 20, 2)
        >>> run = result[0]
        >>> run.x.shape, int(run.evaluations)
        ((20, 2), 400)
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
    # `stops`, `logs` and `subsets` may be given as None. `__post_init__` then makes them arrays.
    stops: Any = None
    logs: Any = None
    extras: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    subsets: Any = None
    standard_error: Any = None
    samples: Any = None
    features: Any = None

    def __post_init__(self) -> None:
        if self.stops is None:
            # Version 1 of the file format has no reason for stopping. Such a run either spent its
            # budget, or was cut short by Ctrl-C or an error.
            pop_size = self.settings.get("algorithm", {}).get("pop_size", 0)
            generation_size = max(pop_size, self.mask.shape[-1])
            unspent = self.settings.get("evaluations", 0) - self.evaluations
            is_complete = unspent < 2 * generation_size
            vars(self)["stops"] = np.where(is_complete, "evaluations", "interrupt")
        if np.shape(self.subsets) != self.mask.shape:  # Most algorithms do not label subsets.
            vars(self)["subsets"] = np.full(self.mask.shape, -1, np.int32)
        if self.logs is None:
            vars(self)["logs"] = np.full(self.seeds.shape, None)

    @property
    def stopped_by(self) -> str | np.ndarray:
        """Why the run ended. For several runs, it is an array with a reason for each.

        - "evaluations", "seconds", "patience" or "callback": that argument of `minimize` ended it.
        - "exhausted": every possible design has been evaluated.
        - "precheck": the precheck of the constraints rejected all new points.
        - "interrupt" or "error": this is the partial result that an exception carries.
        - "running": the run has not ended yet.

        Examples:
            >>> mmo.minimize("MMF1", mmo.NSGA2(pop_size=20), evaluations=400).stopped_by
            'evaluations'
        """
        return self.stops if self.stops.ndim else str(self.stops)

    @property
    def feasible(self) -> np.bool_ | np.ndarray:
        """Whether every solution of the run meets the constraints. For several runs, an array.

        Examples:
            >>> result = mmo.minimize("MMF1", mmo.NSGA2(pop_size=20), evaluations=400, seeds=3)
            >>> result.feasible.tolist()
            [True, True, True]
        """
        return (self.violation <= 0).all(-1)

    def __getitem__(self, run: Any) -> "Result":
        """One run by its position, or several by a slice or any other NumPy index."""
        if self.seeds.ndim == 0:
            raise TypeError("this Result is one run already; only one from seeds= can be indexed")
        return self._index_runs(run)

    def _index_runs(self, index: Any) -> "Result":
        """Applies a NumPy index to the leading axis of every array."""
        arrays: dict[str, Any] = {
            name: np.asarray(getattr(self, name)[index])
            for name in _PER_RUN_FIELDS
            if getattr(self, name) is not None
        }
        return dataclasses.replace(
            self,
            history={name: rows[index] for name, rows in self.history.items()},
            extras={name: rows[index] for name, rows in self.extras.items()},
            run_seconds=self.run_seconds * arrays["seeds"].size / self.seeds.size,
            **arrays,
        )

    def __iter__(self) -> Iterator["Result"]:
        """Yields each run as a result of its own. A single run yields itself."""
        return iter([self] if self.seeds.ndim == 0 else (self[i] for i in range(self.seeds.size)))

    def scores(
        self, metrics: scores.Metrics | None = None, *, reference_point: PerObjective | None = None
    ) -> dict[str, np.ndarray]:
        """Computes quality indicators for each run.

        These indicators are known by name. All but the last two need a problem whose Pareto set or
        front is known. `jaxmmo.metrics` has the definitions.

        | Name | Meaning | Better |
        |---|---|---|
        | "igdx" | Inverted generational distance (IGD) in decision space | lower |
        | "igd", "igd_plus" | IGD and IGD+ in objective space | lower |
        | "inverse_psp" | The reciprocal of Pareto sets proximity (PSP) | lower |
        | "cover_rate" | How much of the Pareto set's range the answer spans | higher |
        | "subsets", "coverage" | The number, or the fraction, of Pareto subsets found | higher |
        | "hypervolume" | The volume that the feasible solutions dominate | higher |
        | "solutions" | The number of solutions | higher |

        Args:
            metrics: A name, a list of names and functions, or a dict of those by label. A function
                takes one run and returns a number. The default is those of "igdx", "igd",
                "igd_plus" and "coverage" that the problem allows, or "solutions" for your own
                problem. With a `reference_point`, the default is "hypervolume".
            reference_point: For the hypervolume, the worst acceptable value of each objective.
                On your own problem, hypervolumes can be compared only if they have the same point,
                or come from one call of `compare`.

        Returns:
            An array for each indicator, with the shape of `seeds`.

        Examples:
            >>> result = mmo.minimize("MMF1", mmo.NSGA2(pop_size=20), evaluations=400, seeds=3)
            >>> list(result.scores())
            ['igdx', 'igd', 'igd_plus', 'coverage']
            >>> result.scores("igdx")["igdx"].shape
            (3,)
        """
        default = scores.default_metrics(self.problem) if reference_point is None else "hypervolume"
        scorer = scores.Scorer(self.problem, metrics or default, [self], reference_point)
        if scorer.has_relative_hypervolume:
            warnings.warn(
                "this hypervolume is scaled to this result alone, so it cannot be compared with "
                "another's: give reference_point=, or use jaxmmo.compare",
                stacklevel=2,
            )
        return scorer(self)

    def modes(self) -> list[Mode]:
        """Groups the solutions into their Pareto subsets. Several runs are pooled first.

        Neighbouring designs are joined, unless the gap between them is more than the change in
        their trade-off explains. The algorithm's own hill-valley tests, if it made any, are further
        evidence. Distances are measured in the problem's `features`, if it has any. This needs no
        evaluations, and the number of subsets need not be known.

        Designs that are scattered with no structure, as discrete ones often are, make one mode that
        is not `sure`. `alternatives` still tells them apart.

        Returns:
            A `Mode` for each subset. The global ones come before the local ones.

        Examples:
            >>> result = mmo.minimize("MMF1", mmo.NSGA2(pop_size=20), evaluations=400)
            >>> modes = result.modes()
            >>> sum(mode.size for mode in modes) == int(result.mask.sum())
            True
            >>> modes[0].local
            False
        """
        subsets = self.subsets[self.mask] if self.seeds.size == 1 else None
        return find_modes(
            self.x[self.mask],
            self.f[self.mask],
            self.problem,
            subsets,
            self._landscape_height(),
            positions=self._positions(),
            features=None if self.features is None else self.features[self.mask],
            standard_error=None if self.standard_error is None else self.standard_error[self.mask],
        )

    def _positions(self) -> np.ndarray:
        """The coordinates in which distances are measured, for each row of `x[mask]`.

        They fill about the unit box. They are the scaled features if the problem has any, and
        otherwise those of `Encoding.position`.
        """
        if self.features is None:
            return self.problem.encoding.position(self.x[self.mask])
        centred = design_functions.centred(self.problem, self.features[self.mask].astype(float))
        return centred / self.problem.feature_scale.span

    def _landscape_height(self) -> float:
        """The typical difference in objective value between a random point and the answer.

        It is known only for a black box with one objective, from the first points of its log, and
        is infinite otherwise. `fronts.objective_scales` explains its use.
        """
        log = self.logs.flat[0]
        if log is None or self.problem.n_obj > 1 or not np.isfinite(self.f[self.mask]).any():
            return np.inf
        initial_f = log.column("f")[:_INITIAL_POINTS, 0]
        gaps = np.abs(initial_f[np.isfinite(initial_f)] - np.nanmedian(self.f[self.mask]))
        return float(np.median(gaps[gaps > 0])) if gaps.any() else np.inf

    def alternatives(self, f: PerObjective, tolerance: float = 0.05) -> list[choosing.Alternative]:
        """Finds the distinct designs that have about the given objective values.

        Two designs are distinct if they are in different modes, or far apart in one mode. If every
        variable is discrete, so are any two whose objectives tie. Several runs are pooled.

        Args:
            f: The target. It is a value for each objective, or a dict with values for some of them.
            tolerance: How far a design may be from the target in each objective, as a fraction of
                that objective's range in the answer. For a noisy problem, two standard errors are
                added to it.

        Returns:
            The designs, nearest to the target first. If none is within the tolerance, there is a
            warning, and the list has the nearest design and those within the tolerance of that one.

        Examples:
            >>> result = mmo.minimize("MMF1", mmo.NSGA2(pop_size=20), evaluations=400)
            >>> designs = result.alternatives(result.f[0])
            >>> designs[0].distance
            0.0
            >>> all(design.distance <= 0.05 for design in designs)
            True
        """
        target = choosing.per_objective("f", f, self.problem, np.nan)
        tolerance = checks.number("tolerance", tolerance, 0)
        designs, is_reached = choosing.alternatives(
            self.modes(), target, tolerance, self.problem, self._landscape_height()
        )
        if designs and not is_reached:
            warnings.warn(
                f"no design reaches {f}: the nearest has {designs[0].f}, and misses by "
                f"{designs[0].distance:.1%} of an objective's range",
                stacklevel=2,
            )
        return designs

    def choose(
        self,
        *,
        weights: PerObjective | None = None,
        near: PerObjective | None = None,
        tolerance: float = 0.05,
    ) -> choosing.Pick:
        """Chooses one feasible, non-dominated design, and lists the alternatives to it.

        By default it is the knee: the design with the least sum of objectives, after each has been
        scaled to the extent of the front. A flat or concave front has no knee, and gives the design
        whose worst scaled objective is best. If no design is feasible, there is a warning, and the
        least violating one is chosen. Several runs are pooled. A noisy design is judged by its
        means made worse by two standard errors, so that a few lucky samples do not win.

        Args:
            weights: How much each objective matters, as a list or a dict by name. The design with
                the least weighted Tchebycheff distance from the ideal point is chosen. An objective
                that a dict leaves out has the weight 0.
            near: Objective values to come nearest to, as a list, or as a dict for some of them.
                Give `weights` or `near`, but not both.
            tolerance: How far an alternative may be from the chosen design in each objective, as a
                fraction of that objective's range in the answer.

        Returns:
            A `Pick`, with the design and the other distinct designs that have the same trade-off.

        Examples:
            >>> result = mmo.minimize("MMF1", mmo.NSGA2(pop_size=20), evaluations=400)
            >>> knee = result.choose()
            >>> low_f1 = result.choose(weights={"f1": 9, "f2": 1})
            >>> bool(low_f1.f[0] <= knee.f[0])
            True
        """
        tolerance = checks.number("tolerance", tolerance, 0)
        violation = self.violation[self.mask]
        modes, height = self.modes(), self._landscape_height()
        pick = choosing.choose(modes, violation, weights, near, tolerance, self.problem, height)
        if violation.min() > 0:
            warnings.warn("no design is feasible: this is the least violating", stacklevel=2)
        return pick

    def explore(self, path: files.PathLike | None = None) -> "Page":
        """Makes an interactive page with linked views of the front, the designs and a table.

        Several runs are pooled.

        Args:
            path: Where to write the page, as one HTML file that works offline. By default nothing
                is written.

        Returns:
            The page, which a notebook displays. Its `html` is the text of the file.

        Examples:
            >>> result = mmo.minimize("MMF1", mmo.NSGA2(pop_size=20), evaluations=400)
            >>> page = result.explore("answer.html")
            >>> page.html.splitlines()[0]
            '<!doctype html>'
        """
        from jaxmmo.results.page_data import page_of

        page = page_of(self)
        if path is not None:
            files.write_text(path, page.html)
        return page

    def to_pandas(self) -> "pandas.DataFrame":
        """Makes a table of the solutions of every run.

        Returns:
            A row for each solution. The columns are `seed`; `mode`, the position of its mode in its
            own run's `modes()`; `local`; `violation`, if there are constraints; and the variables,
            objectives and extras. A noisy problem adds `NAME_se` for each objective's standard
            error, and `samples`. Up to 20 features are `feature1`, `feature2` and so on. A column
            gets a trailing underscore if its name is already taken.

        Examples:
            >>> result = mmo.minimize("MMF1", mmo.NSGA2(pop_size=20), evaluations=400)
            >>> list(result.to_pandas().columns)
            ['seed', 'mode', 'local', 'x1', 'x2', 'f1', 'f2']
        """
        import pandas

        from jaxmmo.results import tables

        frames = [tables.answer_table(run, run.modes(), run.logs.item()) for run in self]
        return pandas.concat(frames, ignore_index=True)

    def log(self, *, free: bool = False) -> "pandas.DataFrame":
        """Makes a table of every evaluation of a black box.

        Args:
            free: Whether to add the points that cost no evaluation: those given as `known`, and
                those that a precheck skipped. A column `source` then tells the kinds apart.

        Returns:
            A row for each evaluation, run by run, in the order in which they finished. The columns
            are `seed`; the variables and objectives; any constraints, as `g1`..., `h1`... and
            `violation`; the extras; `time`, the Unix time at which the evaluation ended; `seconds`,
            how long it took; and `error`.

        Raises:
            InputError: If a run has no log. Only runs of a black box keep one.

        Examples:
            >>> problem = mmo.Problem.black_box(lambda x: (x[0], 1 - x[0]), [0], [1], n_obj=2)
            >>> log = mmo.minimize(problem, mmo.NSGA2(pop_size=20), evaluations=40).log()
            >>> len(log), list(log.columns)
            (40, ['seed', 'x1', 'f1', 'f2', 'time', 'seconds', 'error'])
        """
        import pandas

        from jaxmmo.results import tables

        if any(log is None for log in self.logs.flat):
            raise checks.InputError(
                "this result has no log: only runs of a black box keep one. For a JAX problem, "
                "history='populations' keeps the answer as it goes."
            )
        pairs = zip(self.logs.flat, self.seeds.flat, strict=True)
        frames = [tables.log_table(log, self.problem, seed, free) for log, seed in pairs]
        return pandas.concat(frames, ignore_index=True)

    def to_csv(self, path: files.PathLike) -> None:
        """Writes the table of `to_pandas` as a CSV file, which `minimize(known=...)` can read.

        Args:
            path: The file to write.

        Returns:
            None.

        Examples:
            >>> mmo.minimize("MMF1", mmo.NSGA2(pop_size=20), evaluations=400).to_csv("designs.csv")
            >>> from pathlib import Path
            >>> Path("designs.csv").read_text().splitlines()[0]
            'seed,mode,local,x1,x2,f1,f2'
        """
        from jaxmmo.results import tables

        files.write_csv(path, tables.with_option_labels(self.to_pandas(), self.problem))

    def plot(self, path: files.PathLike | None = None) -> "Figure":
        """Draws the solutions in decision space and in objective space, coloured by mode.

        Of several runs, it draws the one with the median IGDX, or the first if the problem's Pareto
        set is not known.

        Args:
            path: Where to save the figure. By default it is not saved.

        Returns:
            The matplotlib figure.

        Examples:
            >>> result = mmo.minimize("MMF1", mmo.NSGA2(pop_size=20), evaluations=400)
            >>> [ax.get_title() for ax in result.plot("sets.png").axes]
            ['Decision space', 'Objective space']
        """
        from jaxmmo import plot  # Imported here, because it loads matplotlib.

        return plot.result(self, path)

    def _plot_data(self) -> "RunPlotData":
        """Implements `plot.run_data.Drawable`, for the median run."""
        from jaxmmo.results.plot_data import plot_data_of

        return plot_data_of(median_run(self))

    def _score_history(self) -> "ScoreHistory":
        """Implements `plot.run_data.Drawable`."""
        from jaxmmo.plot.run_data import ScoreHistory

        return ScoreHistory(self.settings["algorithm"]["name"], self.problem, self.history)

    def save(self, path: files.PathLike) -> None:
        """Writes the result as one file, which `load` reads. The problem's code is not stored.

        Args:
            path: The file to write. Its format is NumPy's `.npz`.

        Returns:
            None.

        Examples:
            >>> mmo.minimize("MMF1", mmo.NSGA2(pop_size=20), evaluations=400).save("run.npz")
            >>> int(mmo.load("run.npz").evaluations)
            400
        """
        header, arrays = result_file.contents_of(self)
        files.write_arrays(path, "result", header, arrays)

    def __repr__(self) -> str:
        return printing.result_text(self)


def median_run(result: Result) -> Result:
    """The run with the median IGDX, or the first run if the Pareto set is not known."""
    if result.seeds.ndim == 0:
        return result
    if result.seeds.size == 1 or not result.problem.has_pareto_set:
        return result[0]
    return result[np.argsort(result.scores("igdx")["igdx"])[result.seeds.size // 2]]


def _concatenate_padded(histories: Sequence[np.ndarray]) -> np.ndarray:
    """Joins histories along the axis of runs. A shorter one is padded with its last entry."""
    entries = np.arange(max(rows.shape[1] for rows in histories))
    return np.concatenate([rows[:, np.minimum(entries, rows.shape[1] - 1)] for rows in histories])


def join(results: Sequence[Result]) -> Result:
    """Combines results of one configuration into one result, with the runs in the order given."""
    parts = [result if result.seeds.ndim else result._index_runs(np.newaxis) for result in results]
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in _PER_RUN_FIELDS
        if all(getattr(part, name) is not None for part in parts)
    }
    arrays = dict.fromkeys(result_file.OPTIONAL_FIELDS) | arrays
    first = parts[0]
    return dataclasses.replace(
        first,
        history={
            name: _concatenate_padded([part.history[name] for part in parts])
            for name in first.history
            if all(name in part.history for part in parts)
        },
        extras={k: np.concatenate([p.extras[k] for p in parts]) for k in first.extras},
        run_seconds=sum(part.run_seconds for part in parts),
        **arrays,
    )


def load(path: files.PathLike) -> Result:
    """Reads a result that `Result.save` wrote. The file holds no code, and nothing in it is run.

    Args:
        path: The file to read.

    Returns:
        The result. A built-in problem is rebuilt in full. Your own problem has only its box and its
        names, so it cannot be evaluated.

    Raises:
        InputError: If the file is damaged, or is not a result.

    Examples:
        >>> result = mmo.minimize("MMF1", mmo.NSGA2(pop_size=20), evaluations=400)
        >>> result.save("run.npz")
        >>> loaded = mmo.load("run.npz")
        >>> loaded.problem.name, np.array_equal(loaded.x, result.x)
        ('MMF1', True)
    """
    header, arrays = files.read_arrays(path, "result")
    try:
        return Result(**result_file.fields_of(header, arrays))
    except (KeyError, TypeError) as error:
        raise checks.InputError(f"{path} is damaged: it lacks {error}") from None
