"""The kernels' implementations for an accelerator, and what XLA's GPU compiler makes of them.

Nothing here runs on a GPU. Programs are either run on the CPU, or only compiled.
"""

import functools
import json
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxmmo as mmo
from jaxmmo.kernels import (
    distances,
    order,
    pairwise,
    platform,
    truncation,
)
from tests.helpers import plain
from tests.helpers.inputs import points, seeds
from tests.helpers.paths import ROOT


@functools.cache
def gpu_form(fn, *static, block=pairwise.BLOCK):
    """Compiles, for the CPU, the implementation that `fn` would use on a GPU."""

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
    """Removing many points in each round equals removing one at a time, also with duplicates."""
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
def test_neighbour_queries_keep_their_stated_error(seed, d):
    x = np.random.default_rng(seed).random((60, d), np.float32)
    x[5] = x[9]
    ordered = np.sort(plain.to_others(x))
    np.testing.assert_allclose(gpu_form(distances.kth_distance, 1)(x, 6), ordered[:, 5], rtol=0.002)
    total = gpu_form(distances.sum_to_nearest)(x, 30)
    np.testing.assert_allclose(total, ordered[:, :30].sum(1), rtol=1e-3)
    two = gpu_form(order.two_smallest)(points(seed, 9, 7))
    np.testing.assert_array_equal(two, np.sort(points(seed, 9, 7))[:, :2].T)


def test_many_sets_are_scored_at_once():
    """The IGDX of a batch of sets equals that of each set alone."""
    x, truth = np.random.default_rng(0).random((2, 7, 20, 2), np.float32)
    wanted = [plain.distances(truth[0], one).min(1).mean() for one in x]
    np.testing.assert_allclose(gpu_form(mmo.metrics.igdx)(x, truth[0]), wanted, rtol=1e-5)


def compiled_for_a_gpu(*arguments):
    """Returns what `benchmarks/gpu_rates.py` reports, or skips if it has no compiler."""
    if not (Path(sys.prefix) / "gpu-compiler").is_dir():
        pytest.skip("XLA's GPU compiler is not here: run benchmarks/install_gpu_compiler.py")
    script = ROOT / "benchmarks" / "gpu_rates.py"
    done = subprocess.run(
        [sys.executable, script, *arguments], capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr[-2000:]
    return json.loads(done.stdout)[0]


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["Atlas", "MOEA/D-MM", "K-grid MOEA/D", "CoMMEA", "MOEA/D-DCWV"])
def test_the_runner_compiles_for_an_h100(name):
    """The program has no Triton kernel, and its memory and memory traffic stay within limits.

    Triton kernels can take minutes to compile. The bytes moved for each evaluation limit the rate
    of evaluations at any batch width.
    """
    found = compiled_for_a_gpu("guard", name)
    assert (found["runs"], found["Triton kernels"]) == (1024, 0)
    assert found["GB"] < 2
    assert found["kB per evaluation"] < (30 if name != "Atlas" else 100)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["NSGA-II", "MOEA/D"])
def test_a_hundred_thousand_solutions_fit_on_a_gpu(name):
    """By the compiler's estimate, one run with that population needs less than 4 GB."""
    found = compiled_for_a_gpu("one_large_run", name)
    assert 0 < max(found["MMF1, GB"], found["ZDT1, GB"]) < 4
