"""`jaxmmo study` and `jaxmmo reproduce`: run a user's study, or the experiments of a paper."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from jaxmmo.cli.options import Json, Scheduler
from jaxmmo.cli.printing import exit_on_errors, print_json, print_note, print_scoreboard
from jaxmmo.experiments.study import study as run_study

if TYPE_CHECKING:
    from jaxmmo.experiments.papers.findings import Findings


def study(
    file: Annotated[Path, Argument(help="The study's TOML file.")],
    out: Annotated[Path | None, Option(help="The folder: by default the file's name.")] = None,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Run every algorithm on every problem with every seed, and store the runs in a folder.

    Run the same command again to resume the study, or to extend it after editing the file.

    Example: jaxmmo study study.toml
    """
    report = run_study(file, folder=out, scheduler=scheduler, progress=True)
    print_scoreboard(report, json)
    print_note(f"The runs and the report are in {report.folder}")
    if report.failures:
        print_note("\n".join(f"Failed: {line}" for line in report.failures))
        raise typer.Exit(1)


def reproduce(
    name: Annotated[str, Argument(help="hu2018, takagi2019, peng2020, li2023 or atlas.")],
    quick: Annotated[bool, Option("--quick", help="Use three seeds.")] = False,
    only: Annotated[
        list[str] | None,
        Option(help="In peng2020 and li2023, run only this algorithm. Repeatable."),
    ] = None,
    out: Annotated[Path, Option(help="Results go in a folder inside this one.")] = Path("results"),
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Repeat a paper's experiments, and compare the results with the published ones.

    It prints both sets of figures, and says whether each of the paper's claims holds.

    Example: jaxmmo reproduce li2023 --quick --only CoMMEA
    """
    from jaxmmo.experiments import papers

    findings = papers.reproduce(
        name, out, quick=quick, only=only or (), scheduler=scheduler, progress=True
    )
    print_note(f"The tables and figures are in {out}")
    _print_findings(findings, quick, json)
    exit_on_errors(findings.unwritten)


def _print_findings(findings: "Findings", quick: bool, as_json: bool) -> None:
    if as_json:
        tables = {title: table.to_dict("records") for title, table in findings.tables.items()}
        verdicts = [verdict._asdict() for verdict in findings.verdicts]
        measurements = [measurement._asdict() for measurement in findings.measurements]
        summary = {"notes": findings.notes, "verdicts": verdicts, "measurements": measurements}
        print_json({"quick": quick, **summary, "tables": tables})
        return
    for title, table in findings.tables.items():
        print(f"{title}\n{table.to_string(index=False, float_format='{:.4g}'.format, na_rep='')}\n")
    for measurement in findings.measurements:
        print(f"{measurement.subject}\n        ours: {measurement.ours}")
    if findings.verdicts:
        print("\nThe paper's claims:")
    for verdict in findings.verdicts:
        print(
            f"{'HOLDS ' if verdict.holds else 'MISSED'}  {verdict.claim}\n"
            f"        ours: {verdict.ours}"
        )
    print(*findings.notes, sep="\n")
