"""`jaxmmo reproduce`: repeats a paper's experiments, and compares our figures with the paper's.

Each name in `NAMES` is a module of this package with a function `run(request)`, which returns its
`Findings`.
"""

import importlib
from functools import partial
from pathlib import Path

import pandas as pd

from jaxmmo.base import checks, files, outputs
from jaxmmo.experiments.papers.findings import Findings, Request, Verdict

NAMES = ("hu2018", "takagi2019", "peng2020", "li2023", "atlas")


def reproduce(name: str, out: Path, **options: object) -> Findings:
    """Runs a paper's experiments, and writes the tables, figures and verdicts into `out / name`.

    `options` are fields of `Request`.
    """
    name = checks.choice("paper", name, NAMES)
    request = Request(outputs.check_folder(out / name), **options)  # type: ignore[arg-type]
    findings = importlib.import_module(f"{__name__}.{name}").run(request)
    if request.quick:
        findings.notes.insert(0, "Quick run: a few seeds only, so these results are rough.")
    tables = findings.tables | {
        "verdicts": pd.DataFrame(findings.verdicts, columns=Verdict._fields)
    }
    if findings.measurements:
        tables["measurements"] = pd.DataFrame(findings.measurements)
    writers = {
        request.folder / f"{title}.csv": partial(files.write_csv, frame=table, float_format="%.4g")
        for title, table in tables.items()
    }
    findings.unwritten += outputs.write_each(writers | request.figure_writers).values()
    return findings
