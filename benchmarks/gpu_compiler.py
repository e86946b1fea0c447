"""The runner's own programs, compiled by XLA for a GPU that is not there.

Run `install_gpu_compiler.py` first. Nothing here runs on a GPU.
"""

import collections
import contextlib
import functools
import inspect
import os
import sys
import time
import traceback
import zlib
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

from common import GPU_COMPILER

sys.path.append(str(GPU_COMPILER))
os.environ["JAX_PLATFORMS"] = "cpu"
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

import jax
import numpy as np
from jax.experimental import topologies

from jaxmmo.algorithms.core import steps
from jaxmmo.kernels import platform
from jaxmmo.runner.batch import Batch
from jaxmmo.runner.compiled import compiled_evaluator, programs
from jaxmmo.runner.compiled.layout import Layout
from jaxmmo.runner.job import Job
from jaxmmo.runner.start_and_finish import finish, start

# From NVIDIA's data sheets: name, capability, cores, threads and shared bytes of a core, and so on.
_GPUS = {
    "H100": ("NVIDIA H100 80GB HBM3", (9, 0), 132, 128, 2048, 233472, 3352e9, 52428800, 1.98, 80),
    "T4": ("Tesla T4", (7, 5), 40, 64, 1024, 65536, 320e9, 4194304, 1.59, 16),
}
_PROGRAMS = start.__code__, steps.advance.__code__, finish.__code__


@functools.cache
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
    batch: Batch, job: Job, gpu: str = "H100", gigabytes: float = 80
) -> tuple[programs.Programs, float]:
    """What the runner would compile for these runs, and the CPU seconds that it takes to do so."""
    target, began = device(gpu), time.process_time()
    with mock.patch.dict(os.environ, JAXMMO_MEMORY_GB=str(gigabytes)), labelled_control_flow():
        found = compiled_evaluator.plan_programs(batch, job, (target,))
    return found, time.process_time() - began


def _label() -> str:
    """A name for the place in the library from which a loop or a branch is being traced."""
    path = []
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        if frame.f_globals["__name__"].startswith("jaxmmo."):
            path.append((frame.f_code.co_filename, frame.f_code.co_qualname, frame.f_lineno))
        if frame.f_code in _PROGRAMS:
            break
    return f"flow{zlib.crc32(repr(path).encode())}"


@contextlib.contextmanager
def labelled_control_flow(counts: collections.Counter[str] | None = None) -> Iterator[None]:
    """Gives a label to each loop and branch that is traced in the block.

    With `counts`, each execution of a loop's body adds 1 to its label there. So does each execution
    of a branch, whose label is followed by its index.
    """

    def counted(fn: Callable[..., Any], label: str) -> Callable[..., Any]:
        def call(*args: Any) -> Any:
            if counts is not None:
                counts[label] += 0
                jax.debug.callback(lambda: counts.update([label]))
            return fn(*args)

        return call

    def labelled(loop: Any) -> Any:
        def call(*args: Any, **options: Any) -> Any:
            label, (*bounds, body, start) = _label(), args
            with jax.named_scope(label):
                return loop(*bounds, counted(body, label), start, **options)

        return call

    def cond(condition: Any, if_true: Any, if_false: Any, plain: Any = jax.lax.cond) -> Any:
        label = _label()
        with jax.named_scope(label):
            return plain(condition, counted(if_true, f"{label}/1"), counted(if_false, f"{label}/0"))

    loops = {name: labelled(getattr(jax.lax, name)) for name in ("while_loop", "fori_loop")}
    with mock.patch.multiple(jax.lax, cond=cond, **loops):
        yield


def executions(batch: Batch, evaluations: int, most_runs: int) -> tuple[dict[str, int], int]:
    """How often each loop and branch is executed in a run, and the number of its generations.

    They are counted by running the GPU's form of the code on the CPU, for up to `most_runs` of the
    batch's runs together. Under `vmap`, a loop goes on until its slowest run is done.
    """
    counts: collections.Counter[str] = collections.Counter()
    rows = np.unique(np.linspace(0, len(batch) - 1, most_runs).astype(int))
    layout = Layout(tuple(jax.devices()[:1]), len(rows))
    parameters = layout.parameters(batch.fixed, batch, rows)

    def run(fn: Callable[..., Any], per_run: Any, shared: Any) -> Any:
        return jax.block_until_ready(jax.jit(layout.batched(fn))(*parameters, per_run, shared))

    with platform.targeting("gpu"):
        with labelled_control_flow(counts):
            states = run(start, batch.keys_of(rows), (np.int32(evaluations), None, None))
        first = jax.tree.map(lambda leaf: leaf[0], states)
        size = steps.generation_size(batch.algorithm, first, batch.fixed[1])
        generations = (evaluations - int(first.evaluations)) // size
        with labelled_control_flow(counts):
            run(finish, run(steps.advance, states, np.int32(generations)), None)
    jax.effects_barrier()
    return dict(counts), generations
