"""Reading the final populations of other programs from text, workbooks and MATLAB files."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import jaxmmo as mmo
from jaxmmo.experiments.baselines import (
    external_runs,
    populations,
)

pytestmark = pytest.mark.usefixtures("quick_compiler")
MMF1 = mmo.problems.get("MMF1")
X = np.array([[1.5, 0.25], [2.0625, -0.5], [2.5, 0.125]])


@pytest.mark.parametrize(
    ("path", "name"),
    [
        ("A_MMF1_M2_D2_1.mat", "MMF1"),
        ("A_MMF1_e_M2.mat", "MMF1_e"),
        ("mmf10/3.csv", "MMF10"),
        ("CMMF1.csv", None),
    ],
)
def test_the_problem_is_recognised_from_the_path(path, name):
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
def test_a_population_is_read_from_each_text_layout(tmp_path, text):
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
def test_a_faulty_row_is_refused_and_not_taken_for_a_header(tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(mmo.InputError, match=message):
        populations.read(tmp_path / "p.csv", MMF1)


def test_an_ambiguous_first_row_gives_a_warning(tmp_path):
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
def test_a_population_is_read_from_a_matlab_file(tmp_path):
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
        external_runs.score_folder(tmp_path / "runs", "A", "MMF")
    assert "more evaluations than the baselines' 10,000" in str(caught[1].message)
    savemat(tmp_path / "b.mat", {"PopDec": X, "PopObj": -X})
    np.testing.assert_array_equal(populations.read(tmp_path / "b.mat", MMF1)[0], X)
    savemat(tmp_path / "c.mat", {"PopObj": -X})
    with pytest.raises(mmo.InputError, match="solution 1: x1 = -1.5 is outside"):
        populations.read(tmp_path / "c.mat", MMF1)
