"""`jaxmmo plot`: draws a stored result, study or sweep."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxmmo.cli.options import Json
from jaxmmo.cli.printing import print_json


def plot(
    source: Annotated[
        Path, Argument(help="A saved result, a study's folder, or a sweep's .nc file.")
    ],
    kind: Annotated[
        str | None,
        Option(
            help="sets, page, convergence, animation, boxes, ranks, heatmap, ecdf or attainment."
        ),
    ] = None,
    metric: Annotated[str | None, Option(help="The metric: by default the first stored.")] = None,
    problem: Annotated[
        str | None, Option(help="One of several problems: by default the first.")
    ] = None,
    algorithm: Annotated[
        str | None, Option(help="A study's algorithm: by default the first.")
    ] = None,
    highlight: Annotated[str | None, Option(help="An algorithm that is to stand out.")] = None,
    out: Annotated[Path | None, Option(help="The picture: by default beside the source.")] = None,
    json: Json = False,
) -> None:
    """Draw a saved result, a study or a sweep.

    Example: jaxmmo plot study --kind boxes --out boxes.png
    """
    from jaxmmo.experiments.drawing import draw

    path = draw(source, kind, out, metric, problem, algorithm, highlight)
    if json:
        print_json({"picture": path})
    else:
        print(f"Wrote {path}")
