"""Metrics stay accurate on float64 sets that float32 could not resolve."""

import numpy as np
import pytest

import jaxmmo as mmo

pytestmark = pytest.mark.usefixtures("quick_compiler")


@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1), (0, 1e-40), (0, 1e40), (1, 1e-9)])
def test_metrics_of_float64_sets_ignore_offsets_and_scales(offset, scale):
    """IGD and IGD+ scale with the sets, and the cover rate stays the same."""
    x, reference = np.split(np.random.default_rng(0).random((40, 2)), 2)
    moved = x * scale + offset, reference * scale + offset
    for metric, unit in (("igd", scale), ("igd_plus", scale), ("cover_rate", 1)):
        wanted, found = (getattr(mmo.metrics, metric)(*sets) for sets in ((x, reference), moved))
        assert float(found) / unit == pytest.approx(float(wanted), rel=1e-4)
