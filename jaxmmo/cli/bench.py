"""`jaxmmo bench`: measures the speed and the scores on this machine."""

from pathlib import Path
from typing import Annotated

from typer import Option

from jaxmmo.base import checks, files, outputs
from jaxmmo.cli.options import Json
from jaxmmo.cli.printing import print_json, print_note, write_and_print
from jaxmmo.experiments import user_code


def bench(
    algorithm: Annotated[
        list[str] | None,
        Option(help="An algorithm to measure. Repeatable. By default Atlas and MOEA/D-MM."),
    ] = None,
    seconds: Annotated[float, Option(help="About how long to measure for.")] = 120,
    out: Annotated[Path, Option(help="The folder for bench.md and bench.png.")] = Path(),
    json: Json = False,
) -> None:
    """Measure this machine's device: its speed at each batch size, and its scores.

    Example: jaxmmo bench
    """
    from jaxmmo.experiments.bench import Bench

    algorithms = [user_code.algorithm(name) for name in algorithm or ("Atlas", "MOEA/D-MM")]
    outputs.check({name: out / name for name in ("bench.md", "bench.png")})
    report = Bench.measure(algorithms, checks.number("--seconds", seconds, 1), print_note)
    writers = {
        out / "bench.md": lambda path: files.write_text(path, report.markdown()),
        out / "bench.png": report.draw,
    }
    write_and_print(writers, lambda: print_json(vars(report)) if json else print(report.markdown()))
