"""The stored baselines, their leaderboard, and `jaxmmo compare`."""

import functools
import json

import numpy as np
import pandas as pd
import pytest

import jaxmmo as mmo
from jaxmmo.experiments import baselines
from jaxmmo.experiments.baselines import (
    behaviour,
    comparison,
    leaderboard,
    suites,
)
from tests.helpers.paths import ROOT

pytestmark = pytest.mark.usefixtures("quick_compiler")
MMF1 = mmo.problems.get("MMF1")


@pytest.mark.parametrize("suite", suites.DESCRIPTIONS)
def test_no_baseline_is_stale_or_lacks_a_problem(suite, monkeypatch):
    monkeypatch.setattr(suites, "protocols", functools.cache(suites.protocols))
    labels, entries = [row.label for row in suites.protocols(suite)], baselines.stored(suite)
    stale = [
        n
        for n in entries
        if entries[n]["made_by"]["fingerprint"] != baselines.fingerprint(n, suite)
    ]
    assert entries and not stale, f"run benchmarks/baselines.py --suite {suite} for {stale}"
    assert all(list(entry["scores"]) == labels for entry in entries.values())


@pytest.mark.thorough
@pytest.mark.parametrize("name", baselines.names())
def test_each_algorithm_reproduces_its_recorded_runs(name):
    algorithm = mmo.algorithms.get(name, pop_size=behaviour.POP_SIZE)
    assert behaviour.repeats(algorithm, behaviour.stored()[name]), "run benchmarks/baselines.py"


def test_a_change_of_method_shows_in_the_recorded_runs():
    recorded = {"MMF11": behaviour.stored()["MOEA/D"]["MMF11"]}
    algorithm = mmo.MOEAD(pop_size=behaviour.POP_SIZE)
    assert behaviour.repeats(algorithm, recorded)
    assert not behaviour.repeats(algorithm.replace(eta_m=20.01), recorded)


def test_a_users_algorithm_gets_the_baselines_epsilon_unless_it_has_its_own():
    class Copy(mmo.CoMMEA):
        pass

    class Chosen(mmo.CoMMEA):
        epsilon: float = 0.1

    class New(mmo.MOEAD):
        epsilon: float = 0.0

    class CopyOfHREA(type(mmo.algorithms.get("HREA"))):
        pass

    local, plain = suites.protocols("IDMP_e")[0], suites.protocols("IDMP")[0]
    given = Copy(), Copy(eta_c=5).replace(p_c=0.5), New(), Copy(epsilon=0.1), Chosen()
    assert [local.configured(a).epsilon for a in given] == [0.6, 0.6, 0.6, 0.1, 0.1]
    assert [row.configured(CopyOfHREA()).epsilon for row in (local, plain)] == [0.6, 0.3]
    assert "ε = 0.3 on MMF10, MMF11" in suites.epsilon_note("MMF")


def test_an_unchanged_copy_ties_with_its_baseline(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text("import jaxmmo as mmo\nclass Mine(mmo.CoMMEA): name = 'Mine'")
    rows = suites.protocols("IDMP_e")[:1]
    monkeypatch.setattr(suites, "protocols", lambda suite: rows)
    monkeypatch.setattr(
        baselines, "runs", lambda *a, runs=baselines.runs: runs(*a).query("seed < 6")
    )
    found = comparison.compare([f"{tmp_path}/mine.py:Mine"], "IDMP_e", ["CoMMEA"], 6, tmp_path)
    table = found.summary("igdx")
    assert table.mark.tolist() == ["≈", ""] and table["mean"].max() < 1.2 * table["mean"].min()
    assert "ε = 0.6 on every problem. Mine ran with the same values." in found.markdown()


def test_a_rerun_scores_like_its_baseline_and_the_leaderboard_is_current():
    shipped = baselines.runs("MMF", ["NSGA-II"]).query("problem == 'MMF1'")
    rerun = mmo.minimize(MMF1, mmo.NSGA2(pop_size=200), evaluations=10_000, seeds=8).scores("igd")
    assert rerun["igd"].mean() == pytest.approx(shipped.igd.mean(), rel=0.05)
    page = ROOT / "docs" / "leaderboard.md"
    assert page.read_text(encoding="utf-8") == leaderboard.markdown()
    assert sum(path.stat().st_size for path in baselines.FOLDER.glob("*.json")) < 2e6


def test_a_folder_is_scored_against_the_baselines(tmp_path):
    (tmp_path / "exact").mkdir()
    for run in range(5):
        np.savetxt(
            tmp_path / f"exact/MMF4_{run}.csv",
            mmo.problems.get("MMF4").pareto_set(400),
            delimiter=",",
        )
    with pytest.warns(UserWarning) as caught:
        found = comparison.compare([str(tmp_path / "exact")], "MMF", ["nsga-ii"], 1, tmp_path / "o")
    assert ["more solutions" in str(line.message) for line in caught] == [False, True]
    assert found.summary("igdx")[["algorithm", "runs", "mark"]].values.tolist() == [
        ["NSGA-II", 30, "−"],
        ["exact", 5, ""],
    ]


@pytest.mark.thorough
def test_only_the_users_algorithm_is_run(command, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import jaxmmo as mmo\nclass Mine(mmo.MOEAD):\n    name = 'A & B'\n"
    )
    chosen = "--problems", "CMMF1,cmmf5", "--metrics", "igdx,1/PSP", "--holm"
    done = command("compare", "mine.py:Mine", "--suite", "cmmf", "--seeds", 2, "--json", *chosen)
    assert list(json.loads(done.stdout)["ranks"]["igdx"])[-1] == "A & B"
    out = tmp_path / "compare-CMMF"
    assert len(list((out / "study/cells").iterdir())) == 2
    assert list(pd.read_csv(out / "runs.csv").columns[3:]) == ["igdx", "inverse_psp"]
    assert "Holm's correction" in (out / "report.md").read_text()
    assert {path.name for path in out.glob("*.pdf")} == {
        *("ranks-igdx.pdf", "ranks-inverse_psp.pdf", "boxes-igdx.pdf")
    }
    assert pd.read_csv(out / "runs.csv").algorithm.nunique() > 10
    assert r"A \& B" in (out / "report.tex").read_text() and (out / "ranks-igdx.png").exists()
