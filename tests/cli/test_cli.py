"""The `jaxmmo` commands from end to end: their output, files and error messages."""

import json
import re

import pytest
from typer.testing import CliRunner

import jaxmmo as mmo
from jaxmmo.cli import app
from jaxmmo.experiments.drawing import draw

pytestmark = pytest.mark.usefixtures("quick_compiler")


def test_the_example_run_agrees_with_peng_and_ishibuchi(command, tmp_path, environment):
    """The example in `--help` comes within 15% of the paper's IGDX, and finds all nine subsets."""
    del environment["XLA_FLAGS"]  # This one runs for long enough to need the real compiler.
    done = command(
        "run", "SYM-PART", "--algorithm", "MOEA/D-MM", "--seeds", 31, "--plot", "sets.png"
    )
    assert float(re.search(r"IGDX +([\d.]+) ±", done.stdout)[1]) < 1.15 * 0.15503
    assert re.search(
        r"IGD\+.*\nSubsets found, of 9 +9 ± 0\nCompile time.*\nEvaluations per second", done.stdout
    )
    assert "100%" in done.stderr and (tmp_path / "sets.png").stat().st_size > 10_000
    assert list((tmp_path / environment["XDG_CACHE_HOME"] / "jaxmmo").iterdir())


def test_a_users_problem_fails_then_resumes_and_is_plotted(command, tmp_path):
    """The function raises at its 151st call. The same command then finishes from the checkpoint."""
    (tmp_path / "model.py").write_text(
        "import jaxmmo as mmo\n"
        "def cost(x):\n    return x[0], float(1 - x[0]) / (1 if LIMIT.pop() else 0)\n"
        "LIMIT = [False] + [True] * 150\n"
        "problem = mmo.Problem.black_box(cost, [0], [1], n_obj=2)\n"
    )
    line = "run", "model.py:problem", "--algorithm", "moead", "--pop-size", 20, "--evaluations", 200
    line += "--checkpoint", "kept", "--history", "solutions", "--set", "eta_c=5"
    line += "--save", "r.npz", "--json"
    assert "ZeroDivisionError at" in command(*line, code=2).stderr
    summary = json.loads(command(*line).stdout)
    assert summary["settings"]["algorithm"]["eta_c"] == 5 and summary["evaluations"] == 200
    assert json.loads(command("plot", "r.npz", "--kind", "convergence", "--json").stdout) == {
        "picture": "r-convergence.png"
    }


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run SYMPRT", "Did you mean 'SYM-PART'"),
        ("run MMF1 --set epsilon", "NAME=VALUE"),
        ("run MMF1 --plot a.docx", "picture type"),
        ("run missing.py:problem", "there is no file"),
        ("study nothing.toml", "there is no file"),
        ("reproduce li2032", "Did you mean 'li2023'"),
        ("plot .", "not a study"),
    ],
)
def test_a_mistake_prints_one_line_and_exits_with_status_2(command, line, message):
    """The message goes to stderr, and stdout stays empty."""
    done = command(*line.split(), code=2)
    assert message in done.stderr and len(done.stderr.splitlines()) == 1 and not done.stdout


def test_a_log_is_read_back_as_known_points(command, tmp_path):
    """Of the 30 possible designs, the second run evaluates only the 14 that the log lacks."""
    (tmp_path / "model.py").write_text(
        "import jaxmmo as mmo\n"
        "space = {'a': mmo.Choice(['=x', 'y', 'z']), 'n': mmo.Integer(0, 9)}\n"
        "problem = mmo.Problem.black_box(lambda d: (d['n'], -d['n']), space=space, n_obj=2)\n"
    )
    line = "run", "model.py", "--algorithm", "MOEA/D", "--pop-size", 8, "--json"
    line += "--seconds", 600, "--patience", 9000
    command(*line, "--evaluations", 16, "--log", "log.csv")
    assert ",'=x," in (tmp_path / "log.csv").read_text()
    summary = json.loads(command(*line, "--known", "log.csv").stdout)
    assert (summary["evaluations"], summary["stopped_by"]) == (14, ["exhausted"])


def test_list_and_help(command):
    """`list` names the built-in problems and algorithms, and `--help` gives an example."""
    listed = json.loads(command("list", "--json").stdout)
    assert [entry["name"] for entry in listed["problems"]] == mmo.problems.names()
    assert "MOEA/D-MM" in CliRunner().invoke(app, ["list", "algorithms"]).output
    for name in ("run", "list", "study", "reproduce", "locate", "plot"):
        assert f"Example: jaxmmo {name}" in CliRunner().invoke(app, [name, "--help"]).output


@pytest.mark.thorough
def test_each_kind_of_figure_of_a_study_and_a_sweep_is_written(tmp_path):
    """This calls `draw`, which does the work of `jaxmmo plot`."""
    settings = {"pop_size": 20, "evaluations": 200, "seeds": 3, "history": 3}
    mmo.study(folder=tmp_path, problems=["MMF1"], algorithms=["MOEA/D", "MOEA/D-PBI"], **settings)
    grid = {"eta_c": [5, 20], "eta_m": [5, 20]}
    options = {"evaluations": 200, "seeds": 2, "history": 3, "fronts": True}
    table = mmo.sweep(["MMF1", "MMF4"], mmo.MOEAD(pop_size=20), grid, **options)
    table.to_netcdf(tmp_path / "s.nc")
    for source, kind in [
        *((tmp_path, k) for k in ("boxes", "ranks", "convergence", "ecdf", "attainment", "sets")),
        *((tmp_path / "s.nc", k) for k in (None, "ecdf", "attainment")),
    ]:
        assert draw(source, kind, None, None, None, None).stat().st_size > 5000
