"""The compile cache, and the first line of progress."""

import subprocess
import sys

from jaxmmo.runner import progress_bar

SCRIPT = """
import sys, jax, jaxmmo as mmo
mmo.cache_compilations(sys.argv[1])
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
print(jax.jit(lambda x: x + 1)(1))
"""


def run(folder):
    done = subprocess.run([sys.executable, "-c", SCRIPT, folder], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("2\n", "")


def test_a_damaged_cache_is_mended_and_an_unusable_one_passed_over(tmp_path):
    run(tmp_path)
    (entry,) = tmp_path.glob("*-cache")
    entry.write_bytes(entry.read_bytes()[:20])
    run(tmp_path)
    assert entry.stat().st_size > 100
    run(entry / "below-a-file")


def test_compiling_does_not_count_towards_the_time_left(monkeypatch, capsys):
    clock = iter([0, 11, 12, 14])
    monkeypatch.setattr(progress_bar, "time", type("Clock", (), {"monotonic": clock.__next__}))
    log = progress_bar.PlainProgress("run", 1)
    for amount in (0.0002, 0.2, 0.4):
        log.advance(amount)
    assert capsys.readouterr().err == "run: 60%, about 2 s left\n"
