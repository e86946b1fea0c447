"""What the benchmarks share. It imports nothing that the peers' interpreter may lack."""

import json
import os
import platform
import resource
import sys
from pathlib import Path
from typing import Any

RESULTS = Path(__file__).parent / "results"
GPU_COMPILER = Path(sys.prefix) / "gpu-compiler"


def cores() -> list[int]:
    known = hasattr(os, "sched_getaffinity")
    return sorted(os.sched_getaffinity(0)) if known else list(range(os.cpu_count() or 1))


def distinct_algorithms() -> list[str]:
    from jaxmmo import algorithms

    return [name for name in algorithms.names() if not name.endswith(("-TCH", "-PBI"))]


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage also counts the parent's memory before exec.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def report(name: str, tables: dict[str, list[dict[str, Any]]], **facts: Any) -> None:
    """Prints the tables, and writes them as Markdown and as JSON with the machine's description."""
    import jax

    from jaxmmo.runner.identity.settings import versions

    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    model = next((s.split(": ")[1] for s in lines if "model name" in s), platform.processor())
    machine = {"cpu": model, "cores": len(cores()), "device": jax.devices()[0].device_kind}
    text = f"# {name}\n\n{len(cores())} cores of {model}; "
    text += f"JAX {jax.__version__} on {machine['device']}.\n"
    for title, rows in tables.items():
        cells = [
            [
                f"{v:,.0f}"
                if isinstance(v, float) and v >= 1000
                else f"{v:.3g}"
                if isinstance(v, float)
                else str(v)
                for v in row.values()
            ]
            for row in rows
        ]
        body = (list(rows[0]), ["---"] * len(rows[0]), *cells)
        text += f"\n## {title}\n\n" + "".join(f"| {' | '.join(row)} |\n" for row in body)
    RESULTS.mkdir(exist_ok=True)
    (RESULTS / f"{name}.md").write_text(text, encoding="utf-8")
    record = {"machine": machine, "versions": versions(), **facts, **tables}
    (RESULTS / f"{name}.json").write_text(json.dumps(record, indent=1) + "\n")
    sys.stdout.write(text)
