"""How many runs the runner puts in one call on an accelerator. The device is a mock."""

from types import SimpleNamespace

import numpy as np
import pytest

import jaxmmo as mmo
from jaxmmo.runner.batch import Batch
from jaxmmo.runner.compiled import compiled_evaluator
from jaxmmo.runner.job import Job


@pytest.mark.parametrize(("bloats_from", "width"), [(8192, 4546), (2000, 9091), (10**6, 50_000)])
def test_a_width_that_bloats_is_halved_if_that_helps(monkeypatch, bloats_from, width):
    """Past some width, each run needs far more memory. It is halved only if that avoids this."""

    def built(layout, *_):
        each = 1_210_000 if layout.runs_per_device >= bloats_from else 220_000
        return SimpleNamespace(layout=layout, peak_bytes=each * layout.runs_per_device)

    monkeypatch.setattr(compiled_evaluator, "compile_programs", built)
    monkeypatch.setattr(compiled_evaluator.resources, "device_memory", lambda: 16 * 10**9)
    batch = Batch(mmo.Atlas(), mmo.problems.get("MMF1"), np.arange(100_000))
    device = SimpleNamespace(platform="gpu")
    assert (
        compiled_evaluator.plan_programs(batch, Job(10**5), (device,)).layout.runs_per_device
        == width
    )
