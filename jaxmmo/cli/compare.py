"""`jaxmmo compare`: compares a user's algorithm with the stored runs of the baselines."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from jaxmmo.base import checks
from jaxmmo.cli.options import Json, Scheduler, split_names
from jaxmmo.cli.printing import print_note, print_scoreboard, write_and_print


def compare(
    source: Annotated[
        list[str],
        Argument(help="file.py:name, or a folder of final populations as CSV or PlatEMO's .mat."),
    ],
    suite: Annotated[str, Option(help="MMF, IDMP, IDMP_e, MMMOP, CMMF, SMMOP or RWMMOP.")] = "MMF",
    against: Annotated[
        list[str] | None, Option(metavar="A,B", help="Only these baselines. By default, all.")
    ] = None,
    problems: Annotated[
        list[str] | None, Option(metavar="A,B", help="Only these problems. By default, all.")
    ] = None,
    metrics: Annotated[
        list[str] | None,
        Option(
            metavar="A,B", help="Some of igdx, igd, hypervolume, IGD+ and 1/PSP. By default, all."
        ),
    ] = None,
    holm: Annotated[bool, Option("--holm", help="Apply Holm's correction to each row.")] = False,
    seeds: Annotated[int, Option(help="The runs of your algorithm on each problem.")] = 30,
    out: Annotated[Path | None, Option(help="The folder: by default compare-SUITE.")] = None,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Compare your algorithm with the stored runs of the built-in baselines.

    Only your algorithm is run. The report has significance marks, mean ranks, PDF figures and LaTeX
    tables. If you give several sources, the marks compare each algorithm with the first of them.

    Example: jaxmmo compare mine.py:MyAlgorithm --suite MMF
    """
    from jaxmmo.experiments.baselines import comparison, suites

    suite = suites.canonical_name(suite)
    folder = out or Path(f"compare-{suite}")
    seeds = checks.whole_number("--seeds", seeds)
    report = comparison.compare(
        source,
        suite,
        split_names(against),
        seeds,
        folder,
        split_names(problems),
        split_names(metrics),
        holm,
        scheduler=scheduler,
        progress=True,
    )
    print_note(f"{suite}: {suites.DESCRIPTIONS[suite]}")
    write_and_print(report.writers(), lambda: print_scoreboard(report, json))
    if report.failures:
        raise typer.Exit(1)
