"""Scores a folder of final populations from another program, and says where they look unfair."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from jaxmmo.algorithms import Answer
from jaxmmo.base.errors import InputError
from jaxmmo.experiments.baselines import populations, suites
from jaxmmo.experiments.papers.protocols import Row
from jaxmmo.metrics.scores import Scorer


def _scored(path: Path, row: Row, scorer: Scorer) -> tuple[dict[str, float], list[str]]:
    """One file's scores, and what is doubtful about it."""
    x, theirs, evaluations = populations.read(path, row.problem)
    # Padded to a power of two, so that files of many sizes share a few programs.
    padded = x[np.minimum(np.arange(2 ** (len(x) - 1).bit_length()), len(x) - 1)]
    f, g = row.problem.outcome(padded)
    f, violation = np.asarray(f), np.zeros(len(f)) if g is None else np.maximum(g, 0).sum(-1)
    violation = np.where(violation < 1e-5, 0, violation)  # Their feasible points, in float32.
    mask = violation <= violation.min()
    answer = Answer(padded.astype(f.dtype), f, np.where(mask, violation, 0), mask)  # type: ignore[arg-type]
    differs = theirs is not None and np.isclose(theirs, f[: len(x)], 1e-2, 1e-3).mean() < 0.9
    doubts = {
        "more solutions than the baselines, which flatters them": len(x) > row.pop_size,
        "objectives that differ from ours, which are used": differs,
        f"runs of more evaluations than the baselines' {row.evaluations:,}, which flatters them": (
            (evaluations or 0) > row.evaluations
        ),
    }
    scores = {name: float(value) for name, value in scorer(answer).items()}
    return scores, [doubt for doubt, holds in doubts.items() if holds]


def scored(folder: Path, label: str, suite: str) -> pd.DataFrame:
    """A row for each file, with `label` as its algorithm."""
    rows = {row.label: row for row in suites.rows(suite)}
    paths = [
        p
        for p in folder.rglob("*")
        if p.suffix.lower() in populations.SUFFIXES and p.name[0] != "."
    ]
    paths.sort(key=lambda p: [int(s) if s.isdigit() else s for s in re.split(r"(\d+)", str(p))])
    owners = {path: populations.problem_of(path.relative_to(folder), list(rows)) for path in paths}
    if not any(owners.values()):
        raise InputError(
            f"{folder} has no CSV or .mat file named for a problem of {suite}, such as "
            f"{next(iter(rows))}_1.csv"
        )
    table, doubts = [], dict[str, list[str]]()
    for name, row in rows.items():
        scorer = Scorer(row.problem, suites.metrics(suite))
        own = [path for path in paths if owners[path] == name]
        for seed, path in enumerate(own):
            found, doubtful = _scored(path, row, scorer)
            table.append({"problem": name, "algorithm": label, "seed": seed, **found})
            for doubt in doubtful:
                doubts.setdefault(doubt, []).append(name)
        if not own:
            doubts.setdefault("no file, so these problems are left out", []).append(name)
        stems = (p.name for p in own if p.suffix == ".mat")
        if len({re.split(re.escape(name), stem, flags=re.I)[0] for stem in stems}) > 1:
            raise InputError(f"{folder} has runs of several algorithms: give a folder for each")
    for doubt, names in doubts.items():
        warnings.warn(f"{folder} has {doubt}: {', '.join(dict.fromkeys(names))}", stacklevel=2)
    return pd.DataFrame(table)
