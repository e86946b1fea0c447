"""`jaxmmo run`."""

import contextlib
import itertools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from typer import Argument, Option

from jaxmmo.base import files, outputs
from jaxmmo.base.errors import EvaluationError, InputError
from jaxmmo.cli.printing import Json, assignments, deliver, note, print_columns, print_json
from jaxmmo.experiments import user_code
from jaxmmo.metrics.scores import TITLES
from jaxmmo.results.result import Result
from jaxmmo.runner.arguments import DEFAULT_ALGORITHM
from jaxmmo.runner.minimize import minimize


def run(
    problem: Annotated[str, Argument(help="A name from `jaxmmo list`, or model.py:problem.")],
    algorithm: Annotated[str, Option(help="A name, or file.py:name.")] = DEFAULT_ALGORITHM,
    seeds: Annotated[int | None, Option(help="Run seeds 0 to this less one.")] = None,
    seed: Annotated[int | None, Option(help="Run this one seed.")] = None,
    evaluations: Annotated[
        int | None, Option(help="Each run's budget: 100,000 by default.")
    ] = None,
    seconds: Annotated[float | None, Option(help="A limit on the time of all runs.")] = None,
    patience: Annotated[
        int | None, Option(help="Stop a run after this many evaluations with no gain.")
    ] = None,
    known: Annotated[
        Path | None, Option(help="A CSV file or a result, of points that are evaluated already.")
    ] = None,
    pop_size: Annotated[int | None, Option(help="The number of solutions.")] = None,
    n_var: Annotated[int | None, Option(help="Variables, for a scalable problem.")] = None,
    n_obj: Annotated[int | None, Option(help="Objectives, for a scalable problem.")] = None,
    set_: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help="An algorithm parameter.")
    ] = None,
    param: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="A problem parameter.")
    ] = None,
    history: Annotated[
        str | None, Option(help="Keep `metrics` or `populations` as it runs.")
    ] = None,
    every: Annotated[int, Option(help="The generations between entries of the history.")] = 10,
    checkpoint: Annotated[Path | None, Option(help="A folder to save to and resume from.")] = None,
    plot: Annotated[Path | None, Option(help="Draw decision and objective space here.")] = None,
    explore: Annotated[Path | None, Option(help="Write a page to explore the answer in.")] = None,
    save: Annotated[Path | None, Option(help="Save the result here.")] = None,
    csv: Annotated[Path | None, Option(help="Write the solutions here.")] = None,
    log: Annotated[
        Path | None, Option(help="Write a black box's evaluations here, as CSV.")
    ] = None,
    json: Json = False,
) -> None:
    """Run one algorithm on one problem.

    Example: jaxmmo run SYM-PART --algorithm MOEA/D-MM --seeds 31 --plot sets.png
    """
    sizes = {k: v for k, v in (("n_var", n_var), ("n_obj", n_obj)) if v is not None}
    target = user_code.problem(problem, **assignments("--param", param) | sizes)
    size = {} if pop_size is None else {"pop_size": pop_size}
    method = user_code.algorithm(algorithm, **assignments("--set", set_) | size)
    wanted = {"--save": save, "--csv": csv, "--log": log, "--plot": plot, "--explore": explore}
    sources = [spec.rpartition(".py")[0] + ".py" for spec in (problem, algorithm) if ".py" in spec]
    if checkpoint:
        outputs.check_folder(checkpoint)
    outputs.check(wanted, sources)
    outputs.check(
        {k: wanted[k] for k in ("--csv", "--plot", "--explore")}, [known] if known else []
    )
    if log and not target.is_black_box:
        raise InputError(f"--log needs a black box, and {target.name} is a JAX function")
    if plot:
        from jaxmmo.plot.canvas import file_type

        file_type(plot)

    options: dict[str, Any] = {"history": history, "every": every, "checkpoint": checkpoint}
    options |= {"seconds": seconds, "patience": patience, "known": known}
    try:
        with contextlib.chdir(Path.cwd()):  # Comes back, if the simulator changes directory.
            result = minimize(
                target,
                method,
                evaluations=evaluations,
                seeds=seeds,
                seed=seed,
                progress=True,
                **options,
            )
    except (KeyboardInterrupt, Exception) as error:
        stopped = isinstance(error, KeyboardInterrupt)
        resumes = any("to resume" in line for line in getattr(error, "__notes__", ()))
        if (partial := getattr(error, "result", None)) is not None:
            if not (save or resumes):
                wanted["--save"] = _unused(Path(), "stopped")
            with contextlib.suppress(typer.Exit):
                _keep(partial, wanted, lambda: note(f"Stopped early. So far:\n{partial}"))
        if resumes and not isinstance(error, InputError | SystemExit):
            note(f"Run the same command again to resume from {checkpoint}.")
        if stopped:
            raise typer.Exit(getattr(error, "code", 130)) from None
        if target.is_black_box and not isinstance(error, InputError | EvaluationError):
            raise InputError(f"your function raised {user_code.where_it_failed(error)}") from error
        raise
    _keep(result, wanted, lambda: _show(result, json))


def _unused(folder: Path, stem: str) -> Path:
    return next(p for i in itertools.count(1) if not (p := folder / f"{stem}-{i}.npz").exists())


def _keep(result: Result, wanted: dict[str, Path | None], show: Callable[[], None]) -> None:
    """If an output fails, the whole result is saved in the first other place that takes it."""
    saved = []

    def save(path: Path) -> None:
        result.save(path)
        saved.append(path)

    def save_log(path: Path) -> None:
        from jaxmmo.results import tables

        files.write_csv(path, tables.with_labels(result.log(), result.problem))

    ways: dict[str, Callable[[Path], Any]] = {
        "--save": save,
        "--csv": result.to_csv,
        "--log": save_log,
        "--plot": result.plot,
        "--explore": result.explore,
    }
    try:
        deliver({path: ways[option] for option, path in wanted.items() if path}, show)
    except typer.Exit:
        for folder in () if saved else (".", "~", os.environ.get("TMPDIR", "/tmp")):
            with contextlib.suppress(OSError):
                result.save(spare := _unused(files.user_path(folder), "rescued"))
                note(f"The result is kept in {spare}")
                break
        raise


def _show(result: Result, json: bool) -> None:
    problem = result.problem
    shown = ["igdx", "igd_plus", "subsets"] if problem.has_pareto_set else None
    scores = result.scores(shown) if problem.reference else {}
    scores = scores or {"modes": np.array([len(run.modes()) for run in result])}
    spread = {k: (v.mean(), v.std(ddof=1) if v.size > 1 else np.nan) for k, v in scores.items()}
    rate = result.evaluations.sum() / max(result.run_seconds, 1e-9)
    if json:
        found = {
            "problem": problem.name,
            "algorithm": result.settings["algorithm"]["name"],
            "seeds": np.ravel(result.seeds),
            "evaluations": result.evaluations.max(),
            "stopped_by": np.ravel(result.stopped_by),
            "feasible": np.ravel(result.feasible),
            "scores": {
                k: {"mean": m, "std": s, "runs": np.ravel(scores[k])}
                for k, (m, s) in spread.items()
            },
            "compile_seconds": result.compile_seconds,
            "evaluations_per_second": rate,
            "settings": result.settings,
        }
        if result.seeds.size == 1:
            found["modes"] = [
                {
                    "size": m.size,
                    "local": m.local,
                    "ranges": m.ranges,
                    "x": m.representative.x,
                    "f": m.representative.f,
                }
                for m in result.modes()
            ]
        return print_json(found)
    print(result)
    titles = TITLES | {"modes": "Modes found", "hypervolume": "Hypervolume"}
    if problem.has_pareto_set:
        titles["subsets"] = f"Subsets found, of {len(problem.local_subsets)}"
    rows = [
        (titles[k], f"{m:.4g}" + f" ± {s:.2g}" * (result.seeds.size > 1))
        for k, (m, s) in spread.items()
    ]
    rows += [
        ("Compile time", f"{result.compile_seconds:.1f} s"),
        ("Evaluations per second", f"{rate:,.0f}"),
    ]
    print_columns(rows)
