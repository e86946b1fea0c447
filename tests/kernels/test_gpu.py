"""The forms that kernels take on an accelerator, and XLA's GPU compiler. Nothing runs on a GPU."""

import functools
import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxmmo as mmo
from jaxmmo.kernels import distances, order, pairwise, platform, truncation
from jaxmmo.operators import neighbourhoods
from jaxmmo.runner.batch import Batch
from jaxmmo.runner.compiled import compiled_evaluator
from jaxmmo.runner.job import Job
from tests.helpers import plain
from tests.helpers.inputs import points, seeds
from tests.helpers.paths import ROOT


@functools.cache
def gpu_form(fn, *static, block=pairwise.BLOCK):
    def traced(*args):
        with platform.targeting("gpu"), pytest.MonkeyPatch.context() as patch:
            patch.setattr(pairwise, "BLOCK", block)
            return fn(*args)

    return jax.jit(traced, static_argnums=static)


@given(
    seeds,
    st.sampled_from([(1, 2, 9), (2, 2, 2**20), (2, 3, 2**20), (12, 2, 2**20)]),
    st.integers(4, 40),
)
def test_truncation_in_rounds_leaves_the_same_survivors(seed, shape, keep):
    (d, k, block), alive = shape, points(seed + 1)[:, 0] > 0
    x = (
        points(seed, d=d, levels=30)
        if d != 2
        else np.random.default_rng(seed).random((45, 2), np.float32)
    )
    x[5] = x[6] = x[9]
    wanted = plain.truncate(lambda rows: plain.gap(x[rows], k), np.flatnonzero(alive), keep)
    assert (
        list(np.flatnonzero(gpu_form(truncation.truncate, 3, block=block)(x, alive, keep, k)))
        == wanted
    )


@given(seeds, st.sampled_from([2, 12]))
def test_neighbours(seed, d):
    x = np.random.default_rng(seed).random((60, d), np.float32)
    x[5] = x[9]
    ordered = np.sort(plain.to_others(x))
    np.testing.assert_allclose(gpu_form(distances.kth_distance, 1)(x, 6), ordered[:, 5], rtol=0.002)
    total = gpu_form(distances.sum_to_nearest)(x, 30)
    np.testing.assert_allclose(total, ordered[:, :30].sum(1), rtol=5e-4)
    two = gpu_form(order.two_smallest)(points(seed, 9, 7))
    np.testing.assert_array_equal(two, np.sort(points(seed, 9, 7))[:, :2].T)


def test_many_sets_are_scored_at_once():
    x, truth = np.random.default_rng(0).random((2, 7, 20, 2), np.float32)
    wanted = [plain.distances(truth[0], one).min(1).mean() for one in x]
    np.testing.assert_allclose(gpu_form(mmo.metrics.igdx)(x, truth[0]), wanted, rtol=1e-5)


@pytest.mark.parametrize(("n", "size"), [(30, 5), (31, 6), (30, 20), (12, 12), (40, 2)])
def test_neighbourhoods_on_a_line_need_no_table(n, size, monkeypatch):
    monkeypatch.setattr(neighbourhoods, "LARGEST_TABLE", 0)
    line, place = neighbourhoods.Neighbourhoods(n, 2, size), np.arange(n)
    table = np.argsort(abs(place[:, None] - place), stable=True)[:, :size]
    np.testing.assert_array_equal(line.member(place[:, None], np.arange(size)), table)
    assert list(map(set, line.offers().tolist())) == [set(np.nonzero(table == j)[0]) for j in place]


@pytest.mark.parametrize(("n", "n_obj", "size"), [(286, 4, 20), (30, 2, 5), (12, 2, 12)])
def test_offers_in_short_rows_have_the_same_values(n, n_obj, size):
    near = neighbourhoods.Neighbourhoods(n, n_obj, size)
    found = near.for_each_offer(lambda offers, places: 1000 * places[:, None] + offers)
    wanted = 1000 * np.arange(n)[:, None] + np.asarray(near.offers())
    for ours, plain_row in zip(found.tolist(), wanted.tolist(), strict=True):
        count = len(set(plain_row))
        assert ours[:count] == plain_row[:count] and set(ours) == set(plain_row)


def test_a_tree_finds_the_same_neighbourhoods(monkeypatch):
    near = neighbourhoods.Neighbourhoods(300, 3, 9)
    wanted = neighbourhoods._table.__wrapped__(near)
    monkeypatch.setattr(neighbourhoods, "_ALL_PAIRS", 0)
    np.testing.assert_array_equal(neighbourhoods._table.__wrapped__(near), wanted)


def compiled_for_a_gpu(*arguments):
    if not (Path(sys.prefix) / "gpu-compiler").is_dir():
        pytest.skip("XLA's GPU compiler is not here: run benchmarks/install_gpu_compiler.py")
    script = ROOT / "benchmarks" / "generation_cost.py"
    done = subprocess.run(
        [sys.executable, script, *arguments], capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr[-2000:]
    return json.loads(done.stdout)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["Atlas", "MOEA/D-MM", "K-grid MOEA/D", "CoMMEA", "MOEA/D-DCWV"])
def test_the_runner_compiles_for_an_h100(name):
    """A Triton kernel is what took minutes to compile. Bytes bound the rate at any width."""
    found = compiled_for_a_gpu("guard", name)
    assert (found["width"], found["Triton kernels"]) == (1024, 0)
    assert found["GB"] < 2
    assert found["kB per evaluation"] < (30 if name != "Atlas" else 100)


@pytest.mark.parametrize(("bloats_from", "width"), [(8192, 4546), (2000, 9091), (10**6, 50_000)])
def test_a_width_that_bloats_is_halved_if_that_helps(monkeypatch, bloats_from, width):
    def built(layout, *_):
        each = 1_210_000 if layout.each >= bloats_from else 220_000
        return SimpleNamespace(layout=layout, bytes=each * layout.each)

    monkeypatch.setattr(compiled_evaluator, "compiled", built)
    monkeypatch.setattr(compiled_evaluator.resources, "memory", lambda: 16 * 10**9)
    batch = Batch(mmo.Atlas(), mmo.problems.get("MMF1"), np.arange(100_000))
    device = SimpleNamespace(platform="gpu")
    assert compiled_evaluator.plan(batch, Job(10**5), (device,)).layout.each == width


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["NSGA-II", "MOEA/D"])
def test_a_hundred_thousand_solutions_fit_on_a_gpu(name):
    found = compiled_for_a_gpu("one_large_run", name)
    assert 0 < max(found["MMF1, GB"], found["ZDT1, GB"]) < 4
