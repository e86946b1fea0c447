"""Output paths are checked before the work starts, and a failed write never loses a run."""

import errno
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
import xarray
from typer.testing import CliRunner

import jaxmmo as mmo
from jaxmmo.base import files
from jaxmmo.cli import app
from jaxmmo.experiments import sweep_table, workers
from jaxmmo.experiments.store import Store

pytestmark = pytest.mark.usefixtures("quick_compiler")
RUN = "run MMF1 --algorithm MOEA/D --pop-size 20 --evaluations 200 "
STUDY = {"problems": ["MMF1", "MMF2"], "algorithms": ["MOEA/D"], "seeds": 2}
STUDY |= {"pop_size": 20, "evaluations": 200}


@pytest.fixture(autouse=True)
def temporary_workspace(tmp_path, monkeypatch):
    """Runs each test in a temporary folder, with its own home folder and two input files."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    Path("p.csv").write_text("kind,x,y\na,0,0\nb,1,1\n")
    Path("s.toml").write_text("problems = ['MMF1']\nalgorithms = ['MOEA/D']\n")


def make_fail(monkeypatch, module, name, code, when=lambda *args, **named: True):
    """Makes `module.name` raise the OSError `code` for the calls that `when` selects.

    File permissions cannot do this, because the tests may run as root.
    """
    real = getattr(module, name)

    def call(*args, **named):
        if when(*args, **named):
            raise OSError(code, os.strerror(code), "a-temporary-file")
        return real(*args, **named)

    monkeypatch.setattr(module, name, call)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        *((RUN + f"--{o} ro/r.png", "ro/r.png: Permission") for o in ("save", "csv", "plot")),
        (RUN + "--explore ro/r.html", "ro/r.html: Permission"),
        (RUN + "--checkpoint ro", "cannot write ro: Permission"),
        (RUN + "--save X --csv ./X", "--save and --csv are both X"),
        (RUN + "--save X --csv X/y", "X is a folder"),
        (RUN + "--csv p.csv/y", "p.csv is a file"),
        (RUN + "--known p.csv --csv p.csv", "the input and --csv"),
        ("locate p.csv --out ro", "ro/neighbourhoods.csv: Permission"),
        ("study s.toml --out ro", "cannot write ro: Permission"),
        ("reproduce hu2018 --out ro", "ro/hu2018: Permission"),
        ("bench --out ro", "ro/bench.md: Permission"),
        ("plot p.csv --out ro/a.png", "ro/a.png: Permission"),
    ],
)
def test_a_bad_output_stops_a_command_before_its_work(monkeypatch, line, message):
    """The folder "ro" is made to look read-only. The other cases are paths that conflict."""
    make_fail(
        monkeypatch, tempfile, "TemporaryFile", errno.EACCES, lambda dir, **_: "ro" in dir.parts
    )
    done = CliRunner().invoke(app, line.split())
    assert isinstance(done.exception, mmo.InputError) and message in str(done.exception)
    assert not done.output


def test_a_result_is_saved_elsewhere_if_the_disk_is_full(monkeypatch):
    """The other outputs are still written, and no partial file is left behind."""
    make_fail(monkeypatch, Path, "replace", errno.ENOSPC, lambda _, to: "full" in to.parts)
    done = CliRunner().invoke(app, (RUN + "--save full/r.npz --csv r.csv").split())
    assert done.exit_code == 2 and "IGDX" in done.stdout and Path("r.csv").exists()
    assert "cannot write full/r.npz: No space left" in done.stderr
    assert mmo.load("rescued-1.npz").evaluations == 200 and not list(Path("full").iterdir())


@pytest.mark.parametrize("black_box", [False, True])
def test_a_run_finishes_if_its_checkpoint_cannot_be_written(monkeypatch, black_box):
    """It warns once, and spends its whole budget."""
    make_fail(monkeypatch, Path, "open", errno.ENOSPC, lambda path, *_, **__: "kept" in path.parts)
    box = mmo.Problem.black_box(lambda x: (x[0], -x[0]), [0], [1], n_obj=2)
    with pytest.warns(UserWarning, match="cannot write in kept: No space") as caught:
        result = mmo.minimize(
            box if black_box else "MMF1", mmo.MOEAD(pop_size=20), evaluations=200, checkpoint="kept"
        )
    assert result.evaluations == 200 and len(caught) == 1


def test_a_tilde_is_the_home_folder_and_a_link_is_followed():
    """Writing to a symbolic link changes its target, and keeps the link."""
    result = mmo.minimize("MMF1", mmo.MOEAD(pop_size=20), evaluations=200, checkpoint="~/kept")
    result.save("~/r.npz")
    np.testing.assert_array_equal(mmo.load("~/r.npz").x, result.x)
    assert sorted(os.listdir("home")) == ["kept", "r.npz"] and not Path("~").exists()
    Path("link").symlink_to("p.csv")
    files.write_text("link", "new")
    assert Path("link").is_symlink() and Path("p.csv").read_text() == "new"


def test_a_truncated_cell_is_set_aside_and_run_again():
    """A study renames a damaged result file, and gets the same scores from a new run."""
    before = mmo.study(folder="s", **STUDY).runs
    cell = next(Path("s/cells").glob("*/*.npz"))
    cell.write_bytes(cell.read_bytes()[:500])
    with pytest.raises(mmo.InputError, match="Run the study again"):
        [mmo.study(folder="s").result(name, "MOEA/D") for name in STUDY["problems"]]
    with pytest.warns(UserWarning, match="MOEA/D on MMF. are damaged.*set aside"):
        assert mmo.study(folder="s", **STUDY).runs.equals(before)
    assert cell.with_suffix(".damaged").stat().st_size == 500


def test_a_cell_that_another_process_has_locked_is_run_last(monkeypatch):
    """A study runs its other cells first, and the locked one after the lock is released."""
    mmo.study(folder="model", **STUDY)
    key = Store("model").read_manifest()["cells"][0]["key"]
    script = f"import filelock\nwith filelock.FileLock('s/cells/{key}/.claim'): input('held\\n')"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as other:
        ran, real = [], workers._run_together

        def run(tasks, *rest):
            ran.extend(task.cell.row for task in tasks)
            other.kill()
            return real(tasks, *rest)

        other.stdout.readline()
        monkeypatch.setattr(workers, "_run_together", run)
        assert len(mmo.study(folder="s", **STUDY).runs) == 4 and ran == ["MMF2", "MMF1"]


def test_a_sweep_with_any_metric_name_is_saved():
    """Names that NetCDF forbids are replaced in the file, and restored when it is read."""
    metrics = {"1/PSP": "inverse_psp", "1_over_PSP": "igdx", "(a) ": "1/PSP"}
    algorithm, grid = mmo.MOEAD(pop_size=20), {"eta_c": [5, 20]}
    table = mmo.sweep("MMF1", algorithm, grid, evaluations=200, seeds=2, metrics=metrics)
    table.to_netcdf("s.nc")
    np.testing.assert_array_equal(xarray.load_dataset("s.nc")["1_over_PSP_"], table["1/PSP"])
    assert sweep_table.read(Path("s.nc")).equals(table)
