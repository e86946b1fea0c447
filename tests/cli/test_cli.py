import json
import re

import pytest

import jaxmmo as mmo

pytestmark = pytest.mark.usefixtures("quick_compiler")


def test_the_main_job_agrees_with_peng_and_ishibuchi(command, tmp_path, environment):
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


def test_a_users_file_and_its_stored_result(command, tmp_path):
    (tmp_path / "model.py").write_text(
        "import jaxmmo as mmo\n"
        "def cost(x):\n    return x[0], (1 - x[0]) / (1 if LIMIT.pop() else 0)\n"
        "LIMIT = [False] + [True] * 150\n"
        "problem = mmo.Problem.black_box(cost, [0], [1], n_obj=2)\n".replace(
            "(1 - x[0])", "float(1 - x[0])"
        )
    )
    line = "run", "model.py:problem", "--algorithm", "moead", "--pop-size", 20, "--evaluations", 200
    line += (
        "--checkpoint",
        "kept",
        "--history",
        "solutions",
        "--set",
        "eta_c=5",
        "--save",
        "r.npz",
        "--json",
    )
    assert "ZeroDivisionError at" in command(*line, code=2).stderr
    found = json.loads(command(*line).stdout)
    assert found["settings"]["algorithm"]["eta_c"] == 5 and found["evaluations"] == 200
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
def test_a_mistake_is_one_line_and_exit_2(command, line, message):
    done = command(*line.split(), code=2)
    assert message in done.stderr and len(done.stderr.splitlines()) == 1 and not done.stdout


def test_limits_known_points_and_the_log(command, tmp_path):
    (tmp_path / "model.py").write_text(
        "import jaxmmo as mmo\n"
        "space = {'a': mmo.Choice(['=x', 'y', 'z']), 'n': mmo.Integer(0, 9)}\n"
        "problem = mmo.Problem.black_box(lambda d: (d['n'], -d['n']), space=space, n_obj=2)\n"
    )
    line = "run", "model.py", "--algorithm", "MOEA/D", "--pop-size", 8, "--json"
    line += "--seconds", 600, "--patience", 9000
    command(*line, "--evaluations", 16, "--log", "log.csv")
    assert ",'=x," in (tmp_path / "log.csv").read_text()
    found = json.loads(command(*line, "--known", "log.csv").stdout)
    assert (found["evaluations"], found["stopped_by"]) == (14, ["exhausted"])


def test_list_and_help(command):
    from typer.testing import CliRunner

    from jaxmmo.cli import app

    listed = json.loads(command("list", "--json").stdout)
    assert [entry["name"] for entry in listed["problems"]] == mmo.problems.names()
    assert "MOEA/D-MM" in CliRunner().invoke(app, ["list", "algorithms"]).output
    for name in ("run", "list", "study", "reproduce", "locate", "plot"):
        assert f"Example: jaxmmo {name}" in CliRunner().invoke(app, [name, "--help"]).output


def test_every_picture_of_a_study_and_a_sweep(tmp_path):
    from jaxmmo.experiments.drawing import draw

    settings = {"pop_size": 20, "evaluations": 200, "seeds": 3, "history": 3}
    mmo.study(folder=tmp_path, problems=["MMF1"], algorithms=["MOEA/D", "MOEA/D-PBI"], **settings)
    grid = {"eta_c": [5, 20], "eta_m": [5, 20]}
    mmo.sweep("MMF1", mmo.MOEAD(pop_size=20), grid, evaluations=200, seeds=2).to_netcdf(
        tmp_path / "s.nc"
    )
    for source, kind in [
        *((tmp_path, k) for k in ("boxes", "ranks", "convergence", "sets")),
        (tmp_path / "s.nc", None),
    ]:
        assert draw(source, kind, None, None, None, None).stat().st_size > 5000
