"""The shipped baselines, and `jaxmmo compare`."""

import functools
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import jaxmmo as mmo
from jaxmmo.experiments import baselines, statistics
from jaxmmo.experiments.baselines import (
    behaviour,
    comparison,
    external_runs,
    leaderboard,
    populations,
    suites,
)
from tests.helpers.paths import ROOT

pytestmark = pytest.mark.usefixtures("quick_compiler")
MMF1 = mmo.problems.get("MMF1")
X = np.array([[1.5, 0.25], [2.0625, -0.5], [2.5, 0.125]])


@pytest.mark.parametrize("suite", suites.PROTOCOLS)
def test_no_baseline_is_stale_or_lacks_a_problem(suite, monkeypatch):
    monkeypatch.setattr(suites, "rows", functools.cache(suites.rows))
    labels, held = [row.label for row in suites.rows(suite)], baselines.stored(suite)
    stale = [
        n for n in held if held[n]["made_by"]["fingerprint"] != baselines.fingerprint(n, suite)
    ]
    assert held and not stale, f"run benchmarks/baselines.py --suite {suite} for {stale}"
    assert all(list(entry["scores"]) == labels for entry in held.values())


@pytest.mark.thorough
@pytest.mark.parametrize("name", baselines.names())
def test_each_algorithm_still_computes_what_made_its_baselines(name):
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

    local, plain = suites.rows("IDMP_e")[0], suites.rows("IDMP")[0]
    given = Copy(), Copy(eta_c=5).replace(p_c=0.5), New(), Copy(epsilon=0.1), Chosen()
    assert [local.configured(a).epsilon for a in given] == [0.6, 0.6, 0.6, 0.1, 0.1]
    assert [row.configured(CopyOfHREA()).epsilon for row in (local, plain)] == [0.6, 0.3]
    assert "ε = 0.3 on MMF10, MMF11" in suites.epsilon_note("MMF")


def test_an_unchanged_copy_ties_with_its_baseline(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text("import jaxmmo as mmo\nclass Mine(mmo.CoMMEA): name = 'Mine'")
    rows = suites.rows("IDMP_e")[:1]
    monkeypatch.setattr(suites, "rows", lambda suite: rows)
    monkeypatch.setattr(
        baselines, "runs", lambda *a, runs=baselines.runs: runs(*a).query("seed < 6")
    )
    found = comparison.compare([f"{tmp_path}/mine.py:Mine"], "IDMP_e", ["CoMMEA"], 6, tmp_path)
    table = found.summary("igdx")
    assert table.mark.tolist() == ["≈", ""] and table["mean"].max() < 1.2 * table["mean"].min()
    assert "ε = 0.6 on every problem. Mine ran with the same values." in found.markdown()


def test_a_rerun_scores_like_its_baseline_and_the_page_is_current():
    shipped = baselines.runs("MMF", ["NSGA-II"]).query("problem == 'MMF1'")
    rerun = mmo.minimize(MMF1, mmo.NSGA2(pop_size=200), evaluations=10_000, seeds=8).scores("igd")
    assert rerun["igd"].mean() == pytest.approx(shipped.igd.mean(), rel=0.05)
    page = ROOT / "docs" / "leaderboard.md"
    assert page.read_text(encoding="utf-8") == leaderboard.markdown()
    assert sum(path.stat().st_size for path in baselines.FOLDER.glob("*.json")) < 2e6


def test_the_critical_difference_is_demsars():
    assert statistics.critical_difference(4, 14) == pytest.approx(1.25, abs=0.005)


@pytest.mark.parametrize(
    ("path", "name"),
    [
        ("A_MMF1_M2_D2_1.mat", "MMF1"),
        ("A_MMF1_e_M2.mat", "MMF1_e"),
        ("mmf10/3.csv", "MMF10"),
        ("CMMF1.csv", None),
    ],
)
def test_a_file_is_named_for_its_problem(path, name):
    assert populations.problem_of(Path(path), ["MMF1", "MMF1_e", "MMF10"]) == name


@pytest.mark.parametrize(
    "text",
    [
        "1.5,0.25\n2.0625,-0.5\n2.5,0.125\n",
        "   1.5e+00   2.5e-01\n   2.0625e+00  -5.0e-01\n   2.5e+00   1.25e-01\n",
        "Var1;Var2\r\n1,5;0,25\r\n2,0625;-0,5\r\n2,5;0,125\r\n",
        "0,1\n1.5,0.25\n2.0625,-0.5\n2.5,0.125\n",
        ",0,1\n0,1.5,0.25\n1,2.0625,-0.5\n2,2.5,0.125\n",
        "3 solutions\n1.5 0.25\n2.0625 -0.5\n2.5 0.125\n",
        "Run 3, final\n1.5 0.25\n2.0625 -0.5\n2.5 0.125\n",
        "1.5,0.25,9,9,0\n2.0625,-0.5,9,9,0\n2.5,0.125,9,9,0\n",
        "seed,x2,X1\n0,0.25,1.5\n0,-0.5,2.0625\n0,0.125,2.5\n",
    ],
)
def test_a_population_as_text(tmp_path, text):
    (tmp_path / "p.csv").write_text(text)
    np.testing.assert_array_equal(populations.read(tmp_path / "p.csv", MMF1)[0], X)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("nan,0.25\n2.5,0.125\n", "line 1: expected only numbers; found a blank or NaN"),
        ("NaN NaN\n2.5 0.125\n", "line 1: expected only numbers"),
        ("a,b\n1.5,\n2.5,0.125\n", "line 2: expected only numbers"),
        ("1.5,oops\n2.5,0.125\n", "line 1: expected only numbers; found 'oops'"),
        ("oops,0.25\n2.5,0.125\n", "line 1: expected only numbers; found 'oops'"),
        ("1.5,0.25,9,9,7\n", "has 5 columns"),
        ("0,1\n", "holds no solutions"),
    ],
)
def test_a_faulty_row_is_refused_wherever_it_stands(tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(mmo.InputError, match=message):
        populations.read(tmp_path / "p.csv", MMF1)


def test_a_first_row_that_may_be_a_header_or_a_solution_is_pointed_out(tmp_path):
    path, problem = tmp_path / "p.csv", mmo.problems.get("MMF4")
    path.write_text("0,1\n0.5,0.25\n1,0\n")
    with pytest.warns(UserWarning, match="taken for pandas' header"):
        assert len(populations.read(path, problem).x) == 2
    path.write_text("a,b\n" + path.read_text())
    assert len(populations.read(path, problem).x) == 3


def test_platemos_export_is_read_in_each_of_its_formats(tmp_path):
    data = np.column_stack([X, -X, np.zeros(3)])
    savemat(tmp_path / "p.mat", {"Data": data})
    pd.DataFrame(data).to_excel(tmp_path / "p.xlsx", header=False, index=False)
    np.savetxt(tmp_path / "p.dat", data, delimiter=",")
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(populations.read(path, MMF1)[:2], [X, -X])


def test_reading_a_matlab_file_leaves_pandas_as_it_was(tmp_path):
    savemat(tmp_path / "p.mat", {"PopDec": X})
    script = (
        "import pathlib, pandas, jaxmmo as mmo\n"
        "from jaxmmo.experiments.baselines import populations\n"
        "pandas.options.future.infer_string = False\n"
        "populations.read(pathlib.Path('p.mat'), mmo.problems.get('MMF1'))\n"
        "assert pandas.options.future.infer_string is False"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


@pytest.mark.filterwarnings("ignore:.*infer_string")
def test_a_population_from_matlab(tmp_path):
    with pd.option_context("future.infer_string", pd.get_option("future.infer_string")):
        import matio
        from matio.utils.matclass import MatlabOpaque, MatlabOpaqueArray

    def saved(x):
        each = [MatlabOpaque({"dec": row[None], "obj": -row[None]}, "SOLUTION") for row in x]
        return MatlabOpaqueArray(np.array([each], object), "SOLUTION")

    result = np.empty((2, 2), object)
    for row, x in enumerate((X[::-1], X)):
        result[row, 0], result[row, 1] = np.array([[10_200.0 * row]]), saved(x)
    matio.save_to_mat(str(tmp_path / "a.mat"), {"result": result}, version="v7")
    np.testing.assert_array_equal(populations.read(tmp_path / "a.mat", MMF1)[:2], [X, -X])
    (tmp_path / "runs").mkdir()
    shutil.copy(tmp_path / "a.mat", tmp_path / "runs/A_MMF1_M2_D2_1.mat")
    with pytest.warns(UserWarning) as caught:
        external_runs.scored(tmp_path / "runs", "A", "MMF")
    assert "more evaluations than the baselines' 10,000" in str(caught[1].message)
    savemat(tmp_path / "b.mat", {"PopDec": X, "PopObj": -X})
    np.testing.assert_array_equal(populations.read(tmp_path / "b.mat", MMF1)[0], X)
    savemat(tmp_path / "c.mat", {"PopObj": -X})
    with pytest.raises(mmo.InputError, match="solution 1: x1 = -1.5 is outside"):
        populations.read(tmp_path / "c.mat", MMF1)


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
    done = command("compare", "mine.py:Mine", "--suite", "cmmf", "--seeds", 2, "--json")
    assert list(json.loads(done.stdout)["ranks"]["igdx"])[-1] == "A & B"
    out = tmp_path / "compare-CMMF"
    assert len(list((out / "study/cells").iterdir())) == 17
    assert pd.read_csv(out / "runs.csv").algorithm.nunique() > 10
    assert r"A \& B" in (out / "report.tex").read_text() and (out / "ranks-igdx.png").exists()
