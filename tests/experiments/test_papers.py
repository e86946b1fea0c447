"""The papers' protocols and quoted figures, and a few of their results.

The complete tables are too slow for a test; `jaxmmo reproduce` makes them.
"""

import numpy as np
import pandas as pd
import pytest

import jaxmmo as mmo
from jaxmmo.experiments import papers, published
from jaxmmo.experiments.papers import findings, hu2018, li2023, peng2020
from jaxmmo.experiments.papers.protocols import li_protocols, peng_protocols
from jaxmmo.experiments.papers.transformed import transformed


@pytest.mark.parametrize(
    ("name", "file", "rows"),
    [("li2023", "commea_2023", li_protocols), ("peng2020", "moead_mm_2020", peng_protocols)],
)
def test_the_quoted_figures_are_the_published_ones(reference, name, file, rows):
    theirs, ours = pd.read_csv(reference / "published" / f"{file}.csv"), published.table(name)
    labels = {(r.problem.name, r.problem.n_obj, r.problem.n_var): r.label for r in rows()}
    theirs["problem"] = [
        labels[key] for key in zip(theirs.problem, theirs.n_obj, theirs.n_var, strict=True)
    ]
    both = theirs.merge(ours, on=["problem", "algorithm", "metric"])
    assert len(both) == len(theirs) == len(ours)
    np.testing.assert_allclose(both[["mean_x", "std_x"]], both[["mean_y", "std_y"]], rtol=1e-4)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(n, marks=[] if n == "CoMMEA" else pytest.mark.thorough)
        for n in li2023.ALGORITHMS
    ],
)
def test_each_algorithm_of_li_et_al_agrees_on_mmf1(name):
    protocol, quoted = (
        li_protocols()[0],
        published.table("li2023").query("problem == 'MMF1' and algorithm == @name"),
    )
    found = mmo.minimize(
        protocol.problem, protocol.algorithm(name), evaluations=protocol.evaluations, seeds=4
    )
    assert found.scores()["igdx"].mean() == pytest.approx(
        quoted.query("metric == 'igdx'")["mean"].item(), rel=0.12
    )


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["DNEA", "MOEA/D-AD"])
def test_the_competitors_of_peng_and_ishibuchi_agree_on_ssuf1(name):
    protocol, quoted = (
        peng_protocols()[1],
        published.table("peng2020").query("problem == 'SSUF1' and algorithm == @name"),
    )
    found = mmo.minimize(
        protocol.problem, protocol.algorithm(name, **peng2020.settings(protocol, name)), seeds=2
    )
    assert found.scores()["igdx"].mean() == pytest.approx(
        quoted.query("metric == 'igdx'")["mean"].item(), rel=0.25
    )


@pytest.mark.thorough
def test_a_quick_reproduction_says_so_and_writes_its_files(tmp_path, monkeypatch):
    monkeypatch.setattr(
        hu2018,
        "SETTINGS",
        {
            k: a.replace(pop_size=1144, update="synchronous", **{"grids": 4} if "K" in k else {})
            for k, a in hu2018.SETTINGS.items()
        },
    )
    found = papers.reproduce("hu2018", tmp_path, quick=True)
    assert "Quick run" in found.notes[0]
    assert {path.name for path in (tmp_path / "hu2018").iterdir()} == {
        "coverage.csv",
        "coverage.png",
        "emptiest.png",
        "verdicts.csv",
    }
    # On the map of unequal sizes. With K held at 4, coverage cannot grow with K.
    assert [verdict.holds for verdict in found.verdicts[3:6]] == [True, False, True]


def test_a_result_far_better_than_published_counts_as_a_disagreement():
    rows = pd.DataFrame(
        {
            "problem": list("abcd"),
            "ratio": [1.0, 0.5, 1.3, 2.0],
            "close": [False, False, False, True],
        }
    )
    findings.measure_agreement(found := findings.Findings(), "X", rows)
    assert found.measurements[0].ours == "2 of 4, geometric mean 1.07; misses: b 0.50, c 1.30"
    assert not found.verdicts  # The factor is our own, and no claim of a paper.


def test_a_transformed_problem_has_the_original_objectives_up_to_scale():
    problem = mmo.problems.get("MMF4")
    moved, to_original = transformed(problem, 0)
    x = np.random.default_rng(0).uniform(moved.lower, moved.upper, (200, 2))
    inside = ((to_original(x) > problem.lower) & (to_original(x) < problem.upper)).all(1)
    found = (moved.evaluate(x) - moved.data["f_shift"]) / moved.data["f_scale"]
    assert inside.sum() > 50
    np.testing.assert_allclose(found[inside], problem.evaluate(to_original(x[inside])), atol=1e-3)
