"""The `jaxmmo` command. This package only reads arguments and prints; the library does the work.

The docstring of each command's function is its `--help` text.
"""

import gc
import sys
import warnings

import typer

from jaxmmo.base.errors import EvaluationError, InputError
from jaxmmo.cli import bench, catalogue, compare, figures, locate, run, studies, tune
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
app.command("tune")(tune.tune)
app.command("compare")(compare.compare)
app.command("reproduce")(studies.reproduce)
app.command("locate")(locate.locate)
app.command("plot")(figures.plot)
app.command("bench")(bench.bench)


def main() -> None:
    """Runs the command line. A user's mistake is printed without a traceback, with status 2."""
    # Tracing creates many objects, and each garbage collection would scan all of JAX's again.
    gc.freeze()
    cache_compilations()
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # The terminal's encoding may lack "±".
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="jaxmmo")
    except (InputError, EvaluationError, OSError) as error:
        message = str(error)
        if isinstance(error, OSError) and error.filename and error.strerror:
            message = f"{error.filename}: {error.strerror}"
        print(f"error: {message}", file=sys.stderr)
        sys.exit(2)
