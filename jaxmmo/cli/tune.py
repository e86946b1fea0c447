"""`jaxmmo tune`: tunes an algorithm's parameters, as a TOML file describes."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from jaxmmo.base import outputs
from jaxmmo.cli.options import Json, Scheduler
from jaxmmo.cli.printing import print_json, write_and_print

if TYPE_CHECKING:
    from jaxmmo.experiments.tuning.result import Tuning


def tune(
    file: Annotated[Path, Argument(help="The tuning's TOML file.")],
    out: Annotated[Path | None, Option(help="The folder: by default the file's name.")] = None,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Search for the parameters with which an algorithm does best on some problems.

    The winner is then compared with the starting algorithm, on fresh seeds and on any test
    problems. Run the same command again to resume.

    Example: jaxmmo tune tuning.toml
    """
    from jaxmmo.experiments.tuning import result, tuning_file
    from jaxmmo.experiments.tuning.tune import tune as run_tuning

    arguments, folder = tuning_file.arguments(file), out or file.with_suffix("")
    outputs.check({name: folder / name for name in result.FILES}, [file])
    tuned = run_tuning(
        **arguments, checkpoint=folder / "checkpoint", scheduler=scheduler, progress=True
    )
    write_and_print(tuned.writers(folder), lambda: _print_json(tuned) if json else print(tuned))


def _print_json(tuned: "Tuning") -> None:
    print_json(
        {
            "best": repr(tuned.best),
            "parameters": tuned.parameters,
            "metric": tuned.metric,
            "helped": tuned.helped,
            "verdicts": {name: verdict._asdict() for name, verdict in tuned.verdicts.items()},
            "comparison": tuned.comparison.to_dict("records"),
            "importance": tuned.importance.to_dict(),
        }
    )
