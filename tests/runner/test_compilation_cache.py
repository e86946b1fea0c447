"""`cache_compilations`, which keeps compiled programs on disk."""

import os
import subprocess
import sys

SCRIPT = """
import sys, jax, jaxmmo as mmo
mmo.cache_compilations(sys.argv[1])
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
print(jax.jit(lambda x: x + 1)(1))
"""


def run(folder):
    done = subprocess.run([sys.executable, "-c", SCRIPT, folder], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("2\n", "")


def test_a_damaged_entry_is_replaced_and_an_unusable_folder_is_ignored(tmp_path):
    """In neither case does the user see a warning."""
    run(tmp_path)
    (entry,) = tmp_path.glob("*-cache")
    entry.write_bytes(entry.read_bytes()[:20])
    run(tmp_path)
    assert entry.stat().st_size > 100
    run(entry / "below-a-file")


def test_the_entries_in_a_folder_that_jax_was_given_are_not_deleted(tmp_path):
    """Other programs may share that folder."""
    for name in ("jit_theirs-1-cache", "ours.programs"):
        (tmp_path / name).write_bytes(bytes(100))
    script = "import jaxmmo as mmo; mmo.cache_compilations(gigabytes=0)"
    settings = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", script], env=settings, check=True)
    assert [path.name for path in tmp_path.iterdir()] == ["jit_theirs-1-cache"]
