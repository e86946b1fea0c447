"""Scores a folder of final populations from another program, and warns if the comparison with the
baselines looks unfair."""

import re
import warnings
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from jaxmmo.algorithms import Answer
from jaxmmo.base.errors import InputError
from jaxmmo.experiments.baselines import populations, suites
from jaxmmo.experiments.papers.protocols import Protocol
from jaxmmo.metrics.scores import Scorer


def _score_file(
    path: Path, protocol: Protocol, scorer: Scorer
) -> tuple[dict[str, float], list[str]]:
    """The scores of one file's population, and the reasons to doubt that they are comparable."""
    x, reported_f, evaluations = populations.read(path, protocol.problem)
    # Padded to a power of two, so that files of many sizes share a few programs.
    padded = x[np.minimum(np.arange(2 ** (len(x) - 1).bit_length()), len(x) - 1)]
    f, g = protocol.problem.outcome(padded)
    f, violation = np.asarray(f), np.zeros(len(f)) if g is None else np.maximum(g, 0).sum(-1)
    # A point that was feasible in the other program may be slightly infeasible in float32.
    violation = np.where(violation < 1e-5, 0, violation)
    mask = violation <= violation.min()
    answer = Answer(padded.astype(f.dtype), f, np.where(mask, violation, 0), mask)  # type: ignore[arg-type]
    differs = (
        reported_f is not None and np.isclose(reported_f, f[: len(x)], 1e-2, 1e-3).mean() < 0.9
    )
    budget = protocol.evaluations
    concerns = {
        "more solutions than the baselines, which flatters them": len(x) > protocol.pop_size,
        "objectives that differ from ours, which are used": differs,
        f"runs of more evaluations than the baselines' {budget:,}, which flatters them": (
            (evaluations or 0) > budget
        ),
    }
    scores = {name: float(value) for name, value in scorer(answer).items()}
    return scores, [concern for concern, holds in concerns.items() if holds]


def score_folder(
    folder: Path, label: str, suite: str, chosen: Collection[str] = ()
) -> pd.DataFrame:
    """The scores of each population file under `folder`, as the runs of the algorithm `label`.

    Each problem's files are numbered in the order of their paths, and that number is the seed.
    If some of the suite's problems are `chosen`, only those are scored.
    """
    protocols = {protocol.label: protocol for protocol in suites.protocols(suite)}
    chosen = chosen or list(protocols)
    paths = [
        p
        for p in folder.rglob("*")
        if p.suffix.lower() in populations.SUFFIXES and p.name[0] != "."
    ]
    # Numbers are sorted by value, so that run 2 comes before run 10.
    paths.sort(key=lambda p: [int(s) if s.isdigit() else s for s in re.split(r"(\d+)", str(p))])
    problem_of = {
        path: populations.problem_of(path.relative_to(folder), list(protocols)) for path in paths
    }
    if not any(name in chosen for name in problem_of.values()):
        raise InputError(
            f"{folder} has no CSV or .mat file named for a problem of {suite}, such as "
            f"{next(iter(chosen))}_1.csv"
        )
    table, concerns = [], dict[str, list[str]]()
    for name in chosen:
        protocol = protocols[name]
        scorer = Scorer(protocol.problem, suites.metrics(suite))
        problem_paths = [path for path in paths if problem_of[path] == name]
        for seed, path in enumerate(problem_paths):
            scores, file_concerns = _score_file(path, protocol, scorer)
            table.append({"problem": name, "algorithm": label, "seed": seed, **scores})
            for concern in file_concerns:
                concerns.setdefault(concern, []).append(name)
        if not problem_paths:
            concerns.setdefault("no file, so these problems are left out", []).append(name)
        # PlatEMO puts the algorithm's name before the problem's in a file's name.
        mat_names = (p.name for p in problem_paths if p.suffix == ".mat")
        if len({re.split(re.escape(name), stem, flags=re.I)[0] for stem in mat_names}) > 1:
            raise InputError(f"{folder} has runs of several algorithms: give a folder for each")
    for concern, names in concerns.items():
        warnings.warn(f"{folder} has {concern}: {', '.join(dict.fromkeys(names))}", stacklevel=2)
    return pd.DataFrame(table)
