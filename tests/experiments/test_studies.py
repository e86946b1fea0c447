"""Studies: resuming, checking the description, the report, and running on a local cluster."""

import os
import shutil
import signal
import subprocess
import threading
import time

import numpy as np
import pytest

import jaxmmo as mmo
from jaxmmo.experiments import user_code

pytestmark = pytest.mark.usefixtures("quick_compiler")
STUDY = {
    "problems": ["MMF1", "MMF4"],
    "algorithms": ["MOEA/D"],
    "pop_size": 20,
    "evaluations": 200,
    "seeds": 3,
}


def modification_times(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*.npz")}


def test_a_study_runs_only_what_is_new(tmp_path):
    first = mmo.study(folder=tmp_path, **STUDY)
    before = modification_times(tmp_path)
    assert (
        mmo.study(folder=tmp_path, **STUDY).runs.equals(first.runs)
        and modification_times(tmp_path) == before
    )
    wider = mmo.study(
        folder=tmp_path, **STUDY | {"seeds": 5, "algorithms": ["MOEA/D", "MOEA/D-MM"]}
    )
    assert before.items() <= modification_times(tmp_path).items()
    assert (
        sum(mmo.load(path).seeds.size for path in modification_times(tmp_path))
        == len(wider.runs)
        == 20
    )
    alone = mmo.minimize("MMF4", mmo.MOEAD(pop_size=20), evaluations=200, seeds=5)
    np.testing.assert_array_equal(wider.result("MMF4", "MOEA/D").x, alone.x)
    with pytest.warns(UserWarning, match="running again .* eta_c was 20.0 and is now 2.0"):
        changed = mmo.study(
            folder=tmp_path, **STUDY | {"algorithms": [{"name": "MOEA/D", "eta_c": 2}]}
        )
    assert (changed.runs.igdx != first.runs.igdx).all()


def test_a_failing_cell_does_not_stop_the_rest(tmp_path):
    broken = mmo.Problem.black_box(lambda x: 1 / 0, [0], [1], n_obj=2, name="broken")
    report = mmo.study(folder=tmp_path, **STUDY | {"problems": [broken, "MMF1"]})
    assert len(report.failures) == 1 and "MOEA/D on broken: ZeroDivisionError" in report.failures[0]
    assert (
        list(report.runs.problem) == ["MMF1"] * 3
        and "Failed: MOEA/D on broken" in report.markdown()
    )


@pytest.mark.thorough
def test_two_processes_share_a_folder(tmp_path, command):
    (tmp_path / "s.toml").write_text(
        "\n".join(f"{key} = {value!r}" for key, value in STUDY.items())
    )
    outputs = []
    threads = [
        threading.Thread(target=lambda: outputs.append(command("study", "s.toml").stdout))
        for _ in range(2)
    ]
    for action in ("start", "join"):
        for thread in threads:
            getattr(thread, action)()
    assert (
        outputs[0] == outputs[1] == mmo.study(folder=tmp_path / "alone", **STUDY).markdown() + "\n"
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 3}, "unknown key 'seed'. Did you mean 'seeds'"),
        ({"problems": ["MMF1", "IDMPM2T9"]}, r"problems\[1\]: unknown problem"),
        ({"problems": [{"name": "MMF1", "evaluation": 9}]}, r"problems\[0\].*'evaluations'"),
        ({"algorithms": [{"name": "CoMMEA", "epsilom": 1}]}, r"algorithms\[0\].*'epsilon'"),
        ({"algorithms": ["MOEA/D", "MOEA/D"]}, "listed twice"),
        ({"algorithms": "MOEA/D"}, "algorithms must be a list"),
        ({"evaluations": 5}, "MOEA/D on MMF1: evaluations=5"),
        ({"metrics": ["igdz"]}, "metrics: unknown metric"),
        ({"baseline": "MOEA/E"}, "unknown baseline"),
    ],
)
def test_an_invalid_description_is_refused_before_anything_runs(tmp_path, change, message):
    with pytest.raises(mmo.InputError, match=message):
        mmo.study(folder=tmp_path / "new", **STUDY | change)
    assert not (tmp_path / "new").exists()


def test_the_report_has_marks_and_ranks_and_escapes_labels(tmp_path):
    label = r"=a_b & 5% \input{x} | <b>ε é 中"
    algorithms = {label: mmo.MOEAD(eta_m=1e6, p_c=0), "plain": mmo.MOEAD()}
    settings = {
        "algorithms": algorithms,
        "seeds": 10,
        "evaluations": 2000,
        "published": "li2023",
        "holm": True,
    }
    report = mmo.study(folder=tmp_path, **STUDY | settings, metrics=["igd", "hypervolume"])
    for metric in report.metrics:
        assert (
            report.summary(metric)[["best", "mark"]].values.tolist()
            == [[False, "−"], [True, ""]] * 2
        )
        assert report.ranks(metric).tolist() == [2, 1]
    text = (tmp_path / "report.md").read_text(encoding="utf-8")
    assert "CoMMEA (published)" in text and "4.170e-03" in text and r"\| &lt;b&gt;" in text
    assert ",'=a_b" in (tmp_path / "summary.csv").read_text(encoding="utf-8")
    assert r"\input" not in report.latex()
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "report.tex"], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 0, done.stdout.decode()[-600:]


@pytest.mark.thorough
def test_a_cluster_gives_the_local_results_even_when_a_worker_is_killed(tmp_path):
    from distributed import Client, LocalCluster

    (tmp_path / "beside_mine.py").write_text("def f(x):\n    return x[0], x[1] - x[0]\n")
    (tmp_path / "mine.py").write_text(
        "import threading, beside_mine, jaxmmo as mmo\n"
        "problem = mmo.Problem(lambda x: beside_mine.f(x), [0, 0], [1, 1])\n"
        "lock = threading.Lock()\n"
        "stuck = mmo.Problem.black_box(lambda x: lock, [0], [1], n_obj=2, name='stuck')\n"
        "class Mine(mmo.MOEAD):\n    extra: float = 1.0\n"
    )
    mine = str(tmp_path / "mine.py")
    settings = STUDY | {
        "problems": ["MMF1", "MMF2", mine],
        "algorithms": ["MOEA/D", f"{mine}:Mine"],
    }
    settings["algorithms"][1] = {"name": f"{mine}:Mine", "label": "mine", "extra": 2.0}
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, local_directory=str(tmp_path / "w"), **options
        ) as cluster,
        Client(cluster) as client,
    ):
        processes, killed = client.run(os.getpid), []

        def kill_a_busy_worker():
            deadline = time.monotonic() + 120
            while not killed and time.monotonic() < deadline:
                time.sleep(0.2)
                killed.extend(
                    [address for address, tasks in client.processing().items() if tasks][:1]
                )
            os.kill(processes[killed[0]], signal.SIGKILL)

        user_code.problem(mine)
        (tmp_path / "beside_mine.py").unlink()  # So the workers cannot import it.
        (killer := threading.Thread(target=kill_a_busy_worker)).start()
        remote = mmo.study(
            folder=tmp_path / "remote", scheduler=cluster.scheduler_address, **settings
        )
        killer.join()
        mixed = STUDY | {"problems": [f"{mine}:stuck", mine]}
        partly = mmo.study(folder=tmp_path / "p", scheduler=cluster.scheduler_address, **mixed)
    assert len(partly.runs) == 3 and len(partly.failures) == 1
    assert "on stuck: it cannot be sent" in partly.failures[0]
    local = mmo.study(folder=tmp_path / "local", **settings)
    assert killed and not remote.failures and len(remote.runs) == 18
    assert remote.runs.equals(local.runs)
