"""Many runs in one call: limits, sweeps as arrays, and checkpoints of thousands."""

import json

import jax
import numpy as np
import pytest

import jaxmmo as mmo
from jaxmmo.experiments import configurations
from jaxmmo.runner import loop, program_cache
from jaxmmo.runner.checkpoints import checkpoint
from jaxmmo.runner.compiled import compiled_evaluator

pytestmark = pytest.mark.usefixtures("quick_compiler")
TINY = mmo.MOEAD(pop_size=8)


def run(**options):
    return mmo.minimize("MMF1", TINY, **{"evaluations": 32, **options})


def test_thousands_of_brief_runs_share_calls_and_give_the_same_results(monkeypatch, tmp_path):
    """They also share one checkpoint file, from which any of them can be resumed."""
    calls, plain = [], compiled_evaluator.CompiledEvaluator.observe
    monkeypatch.setattr("jaxmmo.runner.execute._BRIEF_RUN_SECONDS", 9)
    monkeypatch.setattr(
        compiled_evaluator.CompiledEvaluator, "observe", lambda self: calls.append(1) or plain(self)
    )
    monkeypatch.setattr(checkpoint, "SAVE_SECONDS", 999)
    many = run(seeds=5000, checkpoint=tmp_path)
    assert len(calls) < 10 and len(list(tmp_path.iterdir())) == 1
    np.testing.assert_array_equal(many.x[[0, 77, 4999]], run(seeds=[0, 77, 4999]).x)
    monkeypatch.setattr(compiled_evaluator.CompiledEvaluator, "advance", None)
    np.testing.assert_array_equal(run(seeds=[4000, 3], checkpoint=tmp_path).x, many.x[[4000, 3]])


def test_runs_stopped_at_different_generations_resume_under_another_batching(monkeypatch, tmp_path):
    """The answers and the history equal those of uninterrupted runs."""
    monkeypatch.setattr(checkpoint, "SAVE_SECONDS", 999)
    monkeypatch.setattr(loop.GenerationTimer, "generations_in_step", lambda *_: 1)
    options = {"history": "solutions", "every": 2, "evaluations": 56}

    def stop_after(share):
        def report(runs, done=[]):  # noqa: B006
            done.append(runs)
            if sum(done) > share:
                raise KeyboardInterrupt

        return report

    for seed, share in ((3, 0.2), (1, 0.6), (1, 0.8), (4, 0.2)):
        with pytest.raises(KeyboardInterrupt):
            run(seed=seed, checkpoint=tmp_path, progress=stop_after(share), **options)
    assert len(list(tmp_path.iterdir())) == 3
    resumed = run(seeds=[4, 0, 1, 3], checkpoint=tmp_path, batch_size=2, **options)
    whole = run(seeds=[4, 0, 1, 3], **options)
    np.testing.assert_allclose(resumed.x, whole.x, atol=1e-5)
    assert resumed.history["generation"].tolist() == [[0, 2, 4, 6]] * 4
    assert len(list(tmp_path.iterdir())) == 1


def test_the_state_is_donated_and_batch_size_has_no_cap():
    """A batch of 3,000 runs, wider than the trial width, goes in one call."""
    run()
    assert next(reversed(program_cache.CACHE.entries.values())).advance.donate_argnums
    found = run(seeds=3000, batch_size=3000)
    assert (
        next(reversed(program_cache.CACHE.entries.values())).layout.runs_per_device
        == found.seeds.size
    )


def test_a_sweep_builds_no_object_for_each_number_and_fetches_only_scores(monkeypatch):
    """Its scores still match those of single runs, and its values are still checked."""
    built, plain, fetched, get = [], configurations.with_changes, [], jax.device_get
    monkeypatch.setattr(
        configurations, "with_changes", lambda *a, **k: built.append(1) or plain(*a, **k)
    )
    monkeypatch.setattr(jax, "device_get", lambda tree: fetched.append(tree) or get(tree))
    grid = {"eta_c": np.linspace(1, 30, 50), "p_c": [0.5, 1]}
    table = mmo.sweep("MMF1", TINY, grid, evaluations=32, seeds=2, batch_size=64)
    assert len(built) < 8 and max(np.size(leaf) for leaf in jax.tree.leaves(fetched)) == 64
    alone = mmo.minimize("MMF1", TINY.replace(eta_c=30, p_c=0.5), evaluations=32, seed=1).scores()
    for name, value in alone.items():
        assert table[name].sel(eta_c=30, p_c=0.5, seed=1) == pytest.approx(value, rel=1e-3)
    with pytest.raises(mmo.InputError, match="p_c must be between 0 and 1"):
        mmo.sweep("MMF1", TINY, {"p_c": [2, 3]})


def test_a_metric_of_a_sweep_sees_its_own_configuration():
    """The run that a metric gets has that configuration's settings and data."""
    problem = mmo.Problem(lambda x, d: x + d["lift"], [0, 0], [1, 1], data={"lift": 0})
    metrics = {
        "eta": lambda run: run.settings["algorithm"]["eta_c"],
        "added": lambda run: run.problem.data["lift"],
        "least": lambda run: (run.f - run.x).min(),
    }
    grid = {"lift": [1, 2.5, 3_000_000_000], "eta_c": [3, 9]}
    table = mmo.sweep(problem, TINY, grid, evaluations=16, seeds=2, metrics=metrics)
    assert (table["eta"] == table["eta_c"]).all() and (table["added"] == table["lift"]).all()
    np.testing.assert_allclose(table["least"], table["added"], rtol=1e-5)


@pytest.mark.parametrize(
    ("line", "blamed"),
    [
        ("MMF1 --pop-size 10000000 --evaluations 100000000", "pop_size=10000000"),
        ("MMF1 --pop-size 200000 --evaluations 100000000", "pop_size=200000"),
        ("DTLZ2 --n-obj 10000000", "n_obj must be .* at most 1,000"),
        ("multi-polygon --n-var 10000000", "n_var must be .* at most 1,000,000"),
        ("ZDT1 --n-var 400000", "n_var=400000 needs"),
        ("MMF1 --seeds 10000000", "seeds must be .* at most 1,000,000"),
        ("ZDT1 --n-var 3000 --seeds 1000000", "seeds=1000000 needs"),
        ("MMF1 --algorithm MOEA/D-AD --set capacity=100000000", "capacity=100000000 needs"),
    ],
)
def test_a_size_that_cannot_run_is_named_before_anything_is_compiled(line, blamed, monkeypatch):
    """The error names the parameter to lower."""
    from jaxmmo.cli import app

    monkeypatch.setenv("JAXMMO_MEMORY_GB", "4")
    monkeypatch.setattr(program_cache, "cached_program", None)
    with pytest.raises(mmo.InputError, match=blamed):
        app(["run", *line.split()], standalone_mode=False)


def test_bench_writes_a_table_and_a_plot(command, tmp_path):
    """The scores that `jaxmmo bench` reports are those of `minimize`."""
    said = json.loads(command("bench", "--algorithm", "MOEA/D", "--seconds", 1, "--json").stdout)
    assert said["rates"][0]["width"] == 1 and said["rates"][0]["evaluations/s"] > 0
    alone = mmo.minimize("MMF1", "MOEA/D", evaluations=10_000, seed=5).scores()["igdx"]
    assert said["scores"][5]["IGDX on the CPU"] == pytest.approx(alone)
    assert f"{alone:.3g}" in (tmp_path / "bench.md").read_text(encoding="utf-8")
    assert (tmp_path / "bench.png").read_bytes().startswith(b"\x89PNG")
