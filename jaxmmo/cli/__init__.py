"""The `jaxmmo` command: arguments and printing only."""

import gc
import sys
import warnings

import typer

from jaxmmo.base.errors import EvaluationError, InputError
from jaxmmo.cli import bench, catalogue, compare, figures, locate, run, studies
from jaxmmo.runner.compilation_cache import cache_compilations

app = typer.Typer(
    help="Multimodal multi-objective optimisation in JAX.\n\n"
    "Example: jaxmmo run SYM-PART --algorithm MOEA/D-MM --seeds 31",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command("run")(run.run)
app.command("list")(catalogue.catalogue)
app.command("study")(studies.study)
app.command("compare")(compare.compare)
app.command("reproduce")(studies.reproduce)
app.command("locate")(locate.locate)
app.command("plot")(figures.plot)
app.command("bench")(bench.bench)


def main() -> None:
    gc.freeze()  # Tracing makes many objects, and each collection would walk all of JAX again.
    cache_compilations()
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="jaxmmo")
    except (InputError, EvaluationError, OSError) as error:
        named = isinstance(error, OSError) and error.filename and error.strerror
        message = f"{error.filename}: {error.strerror}" if named else error  # type: ignore[union-attr]
        print(f"error: {message}", file=sys.stderr)
        sys.exit(2)
