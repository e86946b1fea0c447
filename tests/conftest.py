import os
import subprocess
import sys

import hypothesis
import jax
import pytest

from jaxmmo.kernels import compiler
from jaxmmo.runner import program_cache
from tests.helpers import quick
from tests.helpers.paths import REFERENCE

hypothesis.settings.register_profile(
    "quick", max_examples=25, deadline=None, derandomize=True, database=None
)
hypothesis.settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's quick tests share compiled programs, so they go to one worker."""
    for item in items:
        is_free = not any(map(item.get_closest_marker, ("xdist_group", "thorough")))
        if is_free and "quick_compiler" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group(item.module.__name__))


@pytest.fixture
def reference():
    if not REFERENCE.is_dir():
        pytest.skip("the authors' reference data is not beside the checkout, in ../shared")
    return REFERENCE


@pytest.fixture(autouse=True, scope="module")
def release_compiled_code():
    """Thousands of live programs would pass the system's limit on memory maps."""
    yield
    program_cache.CACHE.entries.clear()
    jax.clear_caches()


@pytest.fixture(scope="module")
def quick_compiler():
    """For modules that test what surrounds a compiled program. It reaches their subprocesses."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiler, "_CPU_OPTIONS", compiler._CPU_OPTIONS | quick.options())
        flags = (f"--{name}={str(value).lower()}" for name, value in quick.options().items())
        patch.setenv("XLA_FLAGS", " ".join(flags))
        yield


@pytest.fixture(scope="session")
def cache_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture
def environment(cache_folder):
    return {**os.environ, "XDG_CACHE_HOME": str(cache_folder)}


@pytest.fixture
def command(tmp_path, environment):
    """Runs the command line in a process of its own."""

    def run(*args, code=0):
        line = [sys.executable, "-m", "jaxmmo", *map(str, args)]
        done = subprocess.run(
            line, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=600
        )
        assert done.returncode == code, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run
