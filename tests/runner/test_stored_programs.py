"""Programs that are kept on disk, so that a later process neither traces nor compiles them."""

import math
import os
import pickle
import subprocess
import sys
import zlib

import jax.numpy as jnp
import numpy as np
import psutil
import pytest

import jaxmmo as mmo
from jaxmmo.problems import views
from jaxmmo.runner import compilation_cache, stored_programs

pytestmark = pytest.mark.usefixtures("quick_compiler")
SCRIPT = """
import sys, jax.numpy as jnp, jaxmmo as mmo
from jaxmmo.kernels import compiler
mmo.cache_compilations(sys.argv[1])
traced, lowered = [], compiler.lowered
compiler.lowered = lambda fn, *args, **more: traced.append(fn) or lowered(fn, *args, **more)
problem = mmo.Problem(lambda x: jnp.stack([x[0], float(sys.argv[2]) - x.sum()]), [0, 0], [1, 1])
for each in (problem, "MMF1"):
    print(round(mmo.minimize(each, mmo.MOEAD(pop_size=8), evaluations=80).f.sum(-1).min()))
print(len(traced))
"""


@pytest.mark.thorough
def test_a_later_process_traces_only_what_was_edited(tmp_path):
    def run(constant):
        line = [sys.executable, "-c", SCRIPT, tmp_path, str(constant)]
        return list(map(int, subprocess.check_output(line).split()))

    assert [run(11), run(11), run(21)] == [[10, 1, 9], [10, 1, 0], [20, 1, 2]]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(
        compilation_cache, "_cache", compilation_cache._Cache(tmp_path, 1e9, is_shared=False)
    )
    monkeypatch.setattr(stored_programs, "_software", lambda: "the same")
    return tmp_path


def sorted_by_a_set(path):
    """Also says how often the program was traced. XLA cannot serialise a sort that has run."""
    traces = []
    with stored_programs.ProgramSet(path) as programs:
        programs.add("sort", lambda x: traces.append(1) or x.sort(), np.ones(3))
    result = programs["sort"](np.array([2.0, 3, 1])).tolist()
    programs._pool.shutdown()
    return result, len(traces)


def test_a_file_that_is_damaged_or_cannot_be_loaded_is_replaced(folder):
    path, wanted = folder / "a.programs", [1, 2, 3]
    assert [sorted_by_a_set(path) for _ in range(2)] == [(wanted, 1), (wanted, 0)]
    path.write_bytes(path.read_bytes()[:-9])
    assert [sorted_by_a_set(path) for _ in range(2)] == [(wanted, 1), (wanted, 0)]
    facts, _ = pickle.loads(zlib.decompress(path.read_bytes()))
    path.write_bytes(zlib.compress(pickle.dumps((facts, {"sort": b"no machine code"}))))
    assert [sorted_by_a_set(path) for _ in range(3)] == [(wanted, 1), (wanted, 1), (wanted, 0)]


def test_whatever_changes_a_program_changes_its_file(folder, monkeypatch):
    def path(algorithm=None, scale=1.0, upper=1, **options):
        problem = mmo.Problem(lambda x: jnp.array([scale, 2]) * x, [0, 0], [1, upper], **options)
        return stored_programs.path_for(
            "", (algorithm or mmo.MOEAD(), views.for_compilation(problem))
        )

    usual = path()
    assert usual == path(mmo.MOEAD(eta_c=3), upper=2, name="other") and usual.parent == folder
    others = [
        *(path(scale=1.5), path(maximize=[0]), path(constraints=lambda x: x[0])),
        *(path(mmo.MOEAD(pop_size=9)), path(mmo.MOEAD(scalarizing="pbi"))),
        *(path(mmo.MOEAD(weight_vectors=[[1, w], [2, 1], [0, 1], [1, 0]])) for w in (1, 1 + 1e-6)),
    ]
    monkeypatch.setenv("JAXMMO_XLA_TUNING", "off")
    assert len({usual, *others, path()}) == len(others) + 2 and all(others)
    assert path(mmo.MOEAD(scalarizing=lambda d, w: d @ w)) is path(batch=True) is None


def test_the_size_limit_deletes_the_entries_that_were_used_longest_ago(folder, monkeypatch):
    names = "notes.txt", "a.programs", "jit_b-1-cache", "c.programs", "jit_d-1-cache"
    for used, name in enumerate(names):
        (folder / name).write_bytes(bytes(100))
        os.utime(folder / name, (used, used))
    monkeypatch.setattr(compilation_cache, "_cache", compilation_cache._cache._replace(limit=250))
    compilation_cache.enforce_size_limit()
    assert {path.name for path in folder.iterdir()} == {names[0], *names[3:]}
    with pytest.raises(mmo.InputError, match="gigabytes"):
        mmo.cache_compilations(folder, gigabytes=-1)


def test_nothing_is_stored_by_a_process_that_is_older_than_the_library(monkeypatch):
    """It may have imported the code before an upgrade, and must not store that as the new code."""
    for began, may_store in ((math.inf, True), (-math.inf, False)):
        monkeypatch.setattr(psutil.Process, "create_time", lambda _, began=began: began)
        assert bool(stored_programs._software.__wrapped__()) == may_store
