"""The memory and cores of the machine are limited by Linux control groups."""

import os

import psutil
import pytest

from jaxmmo.base import machine


@pytest.mark.parametrize(
    ("listed", "limits", "wanted"),
    [
        (
            "0::/job/step",
            {"job/memory.max": 2**30, "job/step/memory.max": "max", "job/cpu.max": "150000 100000"},
            (2**30, 2),
        ),
        ("0::/hidden", {"memory.max": 2**31, "cpu.max": "max 100000"}, (2**31, 64)),
        (
            "4:memory:/job\n3:cpu,cpuacct:/docker/1",
            {
                "memory/job/memory.limit_in_bytes": 2**29,
                "memory/memory.limit_in_bytes": 2**63 - 4096,
                "cpu,cpuacct/cpu.cfs_quota_us": 300000,
                "cpu,cpuacct/cpu.cfs_period_us": 100000,
            },
            (2**29, 3),
        ),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, (None, 64)),
        (None, {}, (None, 64)),
    ],
)
def test_memory_and_cores_keep_to_a_control_group(listed, limits, wanted, tmp_path, monkeypatch):
    """Both versions of the cgroup files are read, from a made-up folder."""
    for name, text in (limits | ({"own": listed} if listed else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_core_quota", machine._core_quota.__wrapped__)
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)  # As on Windows.
    monkeypatch.setattr(psutil.Process, "cpu_affinity", lambda _: range(64), raising=False)
    assert machine.memory.__wrapped__() == (wanted[0] or psutil.virtual_memory().total)
    assert machine.cores() == wanted[1]
