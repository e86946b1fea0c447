"""`jaxmmo bench`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from jaxmmo.base import checks
from jaxmmo.cli.printing import Json, note, print_json, writable
from jaxmmo.experiments import user_code


def bench(
    algorithm: Annotated[
        list[str] | None, Option(help="Repeatable. By default Atlas and MOEA/D-MM.")
    ] = None,
    seconds: Annotated[float, Option(help="About how long to measure for.")] = 120,
    out: Annotated[Path, Option(help="The folder for bench.md and bench.png.")] = Path(),
    json: Json = False,
) -> None:
    """Measure this machine's device: its rate against the width of a batch, and its scores.

    Example: jaxmmo bench
    """
    from jaxmmo.experiments.bench import Bench

    chosen = [user_code.algorithm(name) for name in algorithm or ("Atlas", "MOEA/D-MM")]
    writable(out / "bench.md", out / "bench.png")
    found = Bench.measured(chosen, checks.number("--seconds", seconds, 1), note)
    print_json(vars(found)) if json else print(found.markdown())
    found.write(out)
    note(f"Wrote {out / 'bench.md'} and {out / 'bench.png'}")
