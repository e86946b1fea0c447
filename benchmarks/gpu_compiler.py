"""The runner's own programs, compiled by XLA for a GPU that is not there, and what they hold.

Run `install_gpu_compiler.py` first. Nothing here runs on a GPU.
"""

import collections
import contextlib
import itertools
import math
import os
import re
import sys
import time
import traceback
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple
from unittest import mock

from common import GPU_COMPILER

sys.path.append(str(GPU_COMPILER))
os.environ["JAX_PLATFORMS"] = "cpu"
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

import jax
import numpy as np
from jax.experimental import topologies

import jaxmmo as mmo
from jaxmmo.algorithms.core import steps
from jaxmmo.kernels import platform
from jaxmmo.runner.arguments import make_job
from jaxmmo.runner.batch import Batch
from jaxmmo.runner.compiled import compiled_evaluator, programs

# From NVIDIA's data sheets: name, capability, cores, threads and shared bytes of a core, and so on.
_GPUS = {
    "H100": ("NVIDIA H100 80GB HBM3", (9, 0), 132, 128, 2048, 233472, 3352e9, 52428800, 1.98, 80),
    "T4": ("Tesla T4", (7, 5), 40, 64, 1024, 65536, 320e9, 4194304, 1.59, 16),
}
BUDGET = 100_000
"""The default of `minimize`. It sets the width of Atlas's generation."""
_GENERATIONS = "generations"
_FREE = {"parameter", "get-tuple-element", "tuple", "bitcast", "constant", "opt-barrier"}
_OPERATION = re.compile(r"\s+(?:ROOT )?%?([\w.\-]+) = (.*?) ([a-z][a-z\-]*)\((.*)")


def device(gpu: str) -> Any:
    name, (major, minor), cores, units, threads, shared, bandwidth, cache, clock, gb = _GPUS[gpu]
    description = f"""
    gpu_device_info {{
      threads_per_block_limit: 1024  threads_per_warp: 32  threads_per_core_limit: {threads}
      shared_memory_per_block: 49152  shared_memory_per_block_optin: {shared - 1024 * (major > 7)}
      shared_memory_per_core: {shared}  core_count: {cores}  fpus_per_core: {units}
      block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
      memory_bandwidth: {bandwidth:.0f}  l2_cache_size: {cache}  clock_rate_ghz: {clock}
      device_memory_size: {gb * 10**9}
      registers_per_core_limit: 65536  registers_per_block_limit: 65536
      cuda_compute_capability {{ major: {major} minor: {minor} }}
    }}
    platform_name: "CUDA"  device_description_str: "{name}"
    dnn_version_info {{ major: 9 minor: 7 }}  runtime_version {{ major: 12 minor: 8 }}
    """
    found = topologies.get_topology_desc(gpu, "cuda", target_config=description, topology="1x1x1")
    return found.devices[0]


def planned(
    algorithm: mmo.Algorithm, problem: mmo.Problem, seeds: int, gpu: str, gigabytes: float = 16
) -> tuple[programs.Programs, float]:
    """What `minimize` would run in that much memory, and the CPU seconds to build it."""
    target, began = device(gpu), time.process_time()
    with mock.patch.dict(os.environ, JAXMMO_MEMORY_GB=str(gigabytes)):
        job = make_job(problem, algorithm, BUDGET)
        batch = Batch(algorithm, problem, np.arange(seeds)).fitted(job.fitted_algorithm)
        found = compiled_evaluator.plan_programs(batch, job, (target,))
    return found, time.process_time() - began


def _label() -> str:
    """A name for the place in the library from which a loop is being traced."""
    frames = (frame for frame, _ in traceback.walk_stack(None))
    inside = itertools.takewhile(lambda f: f.f_code is not steps.advance.__code__, frames)
    path = [(f.f_code, f.f_lasti) for f in inside if f.f_globals["__name__"].startswith("jaxmmo.")]
    return f"loop{abs(hash(tuple(path)))}" if path else _GENERATIONS


@contextlib.contextmanager
def labelled_loops(turns: collections.Counter[str] | None = None) -> Iterator[None]:
    """Loops that are traced in this block carry a label, and add their turns to `turns`."""

    def labelled(loop: Any) -> Any:
        def call(*args: Any, **options: Any) -> Any:
            label, (*bounds, body, start) = _label(), args

            def counted(*carry: Any) -> Any:
                if turns is not None:
                    turns[label] += 0
                    jax.debug.callback(lambda: turns.update([label]))
                return body(*carry)

            with jax.named_scope(label):
                return loop(*bounds, counted, start, **options)

        return call

    loops = {name: labelled(getattr(jax.lax, name)) for name in ("while_loop", "fori_loop")}
    with mock.patch.multiple(jax.lax, **loops):
        yield


def turns_seen(
    algorithm: mmo.Algorithm, problem: mmo.Problem, seeds: int, evaluations: int
) -> dict[str, float]:
    """Each loop's mean turns in a generation, when the GPU's form of a whole run goes on the CPU.

    Under `vmap` a loop turns until its slowest run is done.
    """
    turns: collections.Counter[str] = collections.Counter()
    keys = Batch(algorithm, problem, np.arange(seeds)).keys_of(np.arange(seeds))
    with platform.targeting("gpu"):
        state = jax.jit(jax.vmap(lambda key: algorithm.init(key, problem, evaluations)))(keys)
        size = steps.generation_size(algorithm, jax.tree.map(lambda a: a[0], state), problem)
        generations = (evaluations - int(state.evaluations[0])) // size
        with labelled_loops(turns):
            run = jax.vmap(lambda s, n: steps.advance(algorithm, problem, s, n), (0, None))
            jax.block_until_ready(jax.jit(run)(state, generations))
    jax.effects_barrier()
    return {label: count / generations for label, count in turns.items()}


class Cost(NamedTuple):
    launches: float
    read_backs: float
    """The times that the host must read a loop's condition."""
    bytes: float
    """Each launch's operands and results, once."""


def _bytes(shape: str) -> int:
    arrays = re.findall(r"\b(?:pred|[a-z]+(\d+))\[([\d,]*)\]", shape)
    return sum(
        int(bits or 8) // 8 * math.prod(int(n) for n in sides.split(",") if n)
        for bits, sides in arrays
    )


def generation_cost(text: str, turns: Mapping[str, float]) -> Cost:
    """The cost of one generation of the compiled `advance`. A branch counts as its dearer side."""
    parts: dict[str, list[Any]] = {}
    for line in text.splitlines():
        if head := re.match(r"(ENTRY )?%?([\w.\-]+) \(.*\{$", line):
            rows = parts["ENTRY" if head[1] else head[2]] = []
        elif parts and (row := _OPERATION.match(line)):
            rows.append(row.groups())
    loops = [rest for rows in parts.values() for _, _, kind, rest in rows if kind == "while"]

    def label(rest: str) -> str:
        """The innermost label, if the loop is the one that it was given to."""
        scope = re.search(r'op_name="([^"]*)"', rest)
        found = re.search(r"(loop\d+|generations)\)*/while$", scope[1]) if scope else None
        return found[1] if found else ""

    copies = collections.Counter(map(label, loops))

    def cost(name: str, times: float) -> np.ndarray:
        sizes, total = {row[0]: _bytes(row[1]) for row in parts[name]}, np.zeros(3)
        for own, _, kind, rest in parts[name]:
            inner = dict(re.findall(r"(body|condition)=%?([\w.\-]+)", rest))
            if kind == "while" and (known := re.search(r'trip_count":\{"n":"(\d+)"', rest)):
                total += cost(inner["body"], times * int(known[1]))
            elif kind == "while":
                seen = turns[label(rest)] / copies[label(rest)]
                total += cost(inner["body"], seen) + cost(inner["condition"], seen + times)
                total[1] += seen + times
            elif kind in ("call", "conditional"):
                sides = [cost(n, times) for n in re.findall(r"%([\w.\-]+)", rest) if n in parts]
                total += np.max(sides, axis=0) + [0, times * (kind == "conditional"), 0]
            elif kind not in _FREE:
                operands = re.findall(r"%([\w.\-]+)", rest.split(")")[0])
                total += times * np.array([1, 0, sizes[own] + sum(sizes[n] for n in operands)])
        return total

    return Cost(*cost("ENTRY", 0))  # What lies outside the loop of generations is paid once a call.
