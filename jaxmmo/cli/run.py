"""`jaxmmo run`: runs one algorithm on one problem."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from jaxmmo.base import outputs
from jaxmmo.base.errors import EvaluationError, InputError
from jaxmmo.cli.options import Json, parse_assignments
from jaxmmo.cli.printing import print_note
from jaxmmo.cli.run_output import print_summary, unused_path, write_outputs
from jaxmmo.experiments import user_code
from jaxmmo.runner.arguments import DEFAULT_ALGORITHM
from jaxmmo.runner.minimize import minimize


def run(
    problem: Annotated[str, Argument(help="A name from `jaxmmo list`, or model.py:problem.")],
    algorithm: Annotated[str, Option(help="A name, or file.py:name.")] = DEFAULT_ALGORITHM,
    seeds: Annotated[int | None, Option(help="Run this many seeds, counting from 0.")] = None,
    seed: Annotated[int | None, Option(help="Run this one seed.")] = None,
    evaluations: Annotated[
        int | None, Option(help="Each run's budget: 100,000 by default.")
    ] = None,
    seconds: Annotated[float | None, Option(help="A limit on the time of all runs.")] = None,
    patience: Annotated[
        int | None, Option(help="Stop a run after this many evaluations with no improvement.")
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
    sizes = {name: size for name, size in (("n_var", n_var), ("n_obj", n_obj)) if size is not None}
    loaded_problem = user_code.problem(problem, **parse_assignments("--param", param) | sizes)
    population = {} if pop_size is None else {"pop_size": pop_size}
    loaded_algorithm = user_code.algorithm(
        algorithm, **parse_assignments("--set", set_) | population
    )

    # Check every output before the run. None may overwrite the user's code, but --save and --log
    # may replace the file of known points.
    paths = {"--save": save, "--csv": csv, "--log": log, "--plot": plot, "--explore": explore}
    sources = [spec.rpartition(".py")[0] + ".py" for spec in (problem, algorithm) if ".py" in spec]
    if checkpoint:
        outputs.check_folder(checkpoint)
    outputs.check(paths, sources)
    outputs.check({"--csv": csv, "--plot": plot, "--explore": explore}, [known] if known else [])
    if log and not loaded_problem.is_black_box:
        raise InputError(f"--log needs a black box, and {loaded_problem.name} is a JAX function")
    if plot:
        from jaxmmo.plot.canvas import file_type

        file_type(plot)

    try:
        # This restores the working directory, in case the user's function changes it.
        with contextlib.chdir(Path.cwd()):
            result = minimize(
                loaded_problem,
                loaded_algorithm,
                evaluations=evaluations,
                seeds=seeds,
                seed=seed,
                seconds=seconds,
                patience=patience,
                known=known,
                history=history,
                every=every,
                checkpoint=checkpoint,
                progress=True,
            )
    except (KeyboardInterrupt, Exception) as error:
        _keep_partial_result(error, paths, checkpoint)
        if isinstance(error, KeyboardInterrupt):
            raise typer.Exit(getattr(error, "code", 130)) from None
        if loaded_problem.is_black_box and not isinstance(error, InputError | EvaluationError):
            raise InputError(
                f"your function raised {user_code.describe_with_location(error)}"
            ) from error
        raise
    write_outputs(result, paths, lambda: print_summary(result, json))


def _keep_partial_result(
    error: BaseException, paths: dict[str, Path | None], checkpoint: Path | None
) -> None:
    """Writes the outputs of a run that `error` stopped, and says how to resume it if it can be.

    If neither `--save` nor a checkpoint would keep the work, it is saved in the current folder.
    """
    can_resume = any("to resume" in line for line in getattr(error, "__notes__", ()))
    partial = getattr(error, "result", None)
    if partial is not None:
        if not (paths["--save"] or can_resume):
            paths = paths | {"--save": unused_path(Path(), "stopped")}
        with contextlib.suppress(typer.Exit):  # A failed output must not hide `error`.
            write_outputs(partial, paths, lambda: print_note(f"Stopped early. So far:\n{partial}"))
    if can_resume and not isinstance(error, InputError | SystemExit):
        print_note(f"Run the same command again to resume from {checkpoint}.")
