"""Runs on a JAX problem: chooses how many go in one call, and calls their compiled programs."""

from collections.abc import Sequence

import jax
import numpy as np

from jaxmmo.base import machine
from jaxmmo.base.trees import index_leaves
from jaxmmo.kernels import memory, platform
from jaxmmo.problems import Problem, views
from jaxmmo.runner import resources
from jaxmmo.runner.batch import Arrays, Batch
from jaxmmo.runner.checkpoints.state_arrays import state_arrays
from jaxmmo.runner.compiled.layout import Layout
from jaxmmo.runner.compiled.programs import Programs, compile_programs
from jaxmmo.runner.evaluator import Evaluator, all_failed_error, to_host
from jaxmmo.runner.job import Job, power_of_4
from jaxmmo.runner.start_and_finish import Observation, StartArguments

_TRIAL_WIDTH = 1024
"""A much wider batch is first compiled at this width, to estimate the memory that a run needs."""
_MIN_REUSED_WIDTH = 256
"""On an accelerator, the narrowest program for a job that reuses its programs."""


def _start_arguments(job: Job, problem: Problem) -> StartArguments:
    known = job.known.on_device(problem) if job.known else None
    return np.int32(job.evaluations), problem.encoding.to_device(job.initial), known


def _usable_memory() -> int:
    """The bytes of one device that the programs may plan to use."""
    return resources.device_memory() * 3 // 4


def _ceil_divide(a: int, b: int) -> int:
    return -(-a // b)


def plan_programs(
    batch: Batch, job: Job, devices: Sequence[jax.Device] | None = None, sequential_runs: int = 1
) -> Programs:
    """Chooses a layout that fits the memory, and returns the programs compiled for it.

    A CPU is fastest with one run on each core: its arrays stay in cache, and it does not pay for
    the branches and loops of other runs. On an accelerator, the `vmap` is as wide as the memory
    allows. The job's `batch_size` overrides both, as far as it fits. A problem that spreads its
    own work over devices keeps them, so its runs are not shared out among them.

    Args:
        batch, job: The runs, and what is asked of them.
        devices: By default, all the devices of the platform in use.
        sequential_runs: On a CPU, how many runs one call takes, one after another.
    """
    devices = tuple(devices or platform.devices())[: None if job.reuses_programs else len(batch)]
    if (shared_mesh := views.mesh(batch.fixed[1])) is not None:
        devices = (shared_mesh.devices.flat[0],)
    on_cpu, available = devices[0].platform == "cpu", _usable_memory()
    if on_cpu:  # Its devices share the host's memory.
        available = min(available // len(devices), memory.CPU_CALL_BYTES)
    # These counts, and the widths below, are for one device.
    runs = _ceil_divide(len(batch), len(devices))
    if job.reuses_programs:
        runs = job.batch_size or power_of_4(max(runs, _MIN_REUSED_WIDTH))
    wanted = min(job.batch_size or (sequential_runs if on_cpu else runs), runs)

    def compile_at(width: int) -> Programs:
        layout = Layout(devices, width, sequential_runs == 1, shared_mesh)
        with job.timing_compilation():
            return compile_programs(layout, batch, _start_arguments(job, batch.problem))

    def width_that_fits(programs: Programs) -> int:
        """It is narrowed so that the last chunk is about as full as the others."""
        widest = max(programs.layout.runs_per_device * available // max(programs.peak_bytes, 1), 1)
        if widest >= wanted:
            return wanted
        chunks = _ceil_divide(runs, widest)
        return _ceil_divide(runs, chunks)

    programs = trial = compile_at(wanted if wanted <= 2 * _TRIAL_WIDTH else _TRIAL_WIDTH)
    if width_that_fits(programs) != programs.layout.runs_per_device:
        programs = compile_at(width_that_fits(programs))
    while programs.peak_bytes > available and programs.layout.runs_per_device > 1:
        programs = compile_at(width_that_fits(programs))
    if programs.layout.runs_per_device > 2 * trial.layout.runs_per_device and _wastes_memory(
        programs, trial
    ):
        chunks = _ceil_divide(runs, programs.layout.runs_per_device)
        half_as_wide = compile_at(_ceil_divide(runs, 2 * chunks))
        if not _wastes_memory(half_as_wide, trial):
            programs = half_as_wide
    resources.require_run_fits(programs.peak_bytes, batch.fixed[1], batch.algorithm)
    return programs


def _wastes_memory(wide: Programs, trial: Programs) -> bool:
    """Whether a run needs over three times the memory that it did at the trial width.

    Past some width, XLA stores matrices that it would otherwise compute where they are read.
    """
    return (
        wide.peak_bytes / wide.layout.runs_per_device
        > 3 * trial.peak_bytes / trial.layout.runs_per_device
    )


def thread_count(batch: Batch, layout: Layout, peak_bytes: int) -> int:
    """How many threads should call the programs. On a CPU it is one a core, if the memory allows.

    A problem that calls back into Python gets one, since the user's code may not be thread-safe.
    So does one with a mesh, since two calls could each hold a device that the other waits for.
    """
    if layout.platform != "cpu" or layout.shared_mesh or views.calls_back(batch.fixed[1]):
        return 1
    calls_that_fit = _usable_memory() // max(peak_bytes, 1)
    return max(min(machine.cores(), calls_that_fit) // len(layout.devices), 1)


class CompiledEvaluator(Evaluator):
    """One chunk of runs, whose states stay on the devices.

    Attributes:
        programs: The programs from `plan_programs`.
        layout: Their layout. The states are padded to its width.
        parameters: The first two arguments of every program, from `Layout.parameters`.
    """

    is_compiled = True

    def __init__(self, batch: Batch, rows: np.ndarray, job: Job, programs: Programs) -> None:
        super().__init__(batch, rows, job, programs.generation_size)
        self.programs, self.layout = programs, programs.layout
        self.parameters = self.layout.parameters(self.layout.placed(batch), batch, rows)

    def advance(self, generations: int) -> None:
        if self.state is None:
            return self._start()
        state, self.state = self.state, None  # It is donated, so a failure must not leave it here.
        state = self.programs.advance(*self.parameters, state, np.int32(generations))
        self.state = jax.block_until_ready(state)
        self.generation += generations
        self.spent += generations * self.generation_size

    def _start(self) -> None:
        keys = self.batch.keys_of(self.layout.padded(self.rows))
        shared = _start_arguments(self.job, self.batch.problem)
        state = self.programs.start(*self.parameters, keys, shared)
        failures, spent = np.asarray(state.failures), int(np.asarray(state.evaluations)[0])
        if (failures == spent).any() and not self.job.known:
            raise all_failed_error(spent, self.batch.seeds_of(self.rows)[failures.argmax()])
        self.state, self.spent = state, spent

    def set_planned_budget(self, evaluations: int) -> None:
        """The program makes many generations in one call, so the state needs the budget too."""
        super().set_planned_budget(evaluations)
        old = self.state.budget
        new = np.full(old.shape, evaluations, np.int32)
        self.state = self.state._replace(budget=jax.device_put(new, getattr(old, "sharding", None)))

    def observe(self) -> Observation:
        observation = self.programs.finish(*self.parameters, self.state, None)
        x = self.batch.problem.encoding.from_device(observation.answer.x)
        return observation._replace(answer=observation.answer._replace(x=x))

    def snapshot(self) -> Arrays:
        return state_arrays(to_host(self.state, len(self.rows)))

    def restore(self, arrays: Arrays) -> None:
        if not arrays:
            return
        state = self._state_from(arrays, self.programs.state_shapes)
        state = index_leaves(state, self.layout.padded(np.arange(len(self.rows))))
        self.state = jax.device_put(state, self.layout.sharding("run"))
