"""Runs whose problem is a JAX function, and so part of the compiled program."""

import jax
import numpy as np

from jaxmmo.base import machine
from jaxmmo.base.trees import index_leaves
from jaxmmo.kernels import platform
from jaxmmo.problems import Problem, views
from jaxmmo.runner import resources
from jaxmmo.runner.batch import Arrays, Batch
from jaxmmo.runner.checkpoints.state_arrays import state_arrays
from jaxmmo.runner.compiled.layout import Layout
from jaxmmo.runner.compiled.programs import Programs, compile_programs
from jaxmmo.runner.evaluator import Evaluator, all_failed, to_host
from jaxmmo.runner.job import Job
from jaxmmo.runner.stages import Observation

_CPU_BATCH_BYTES = 10**9
"""One wide batch is held to this much working memory on a CPU, where more buys no speed."""
_TRIAL_WIDTH = 1024
"""The width from whose memory that of a wider batch is foreseen."""


def _shared(job: Job, problem: Problem) -> tuple:
    """The arguments of `start` that are the same for every run."""
    known = job.known and job.known.on_device(problem)
    return np.int32(job.evaluations), problem.encoding.to_device(job.initial), known


def plan(batch: Batch, job: Job, devices: tuple | None = None, in_turn: int = 1) -> Programs:
    """The programs for these runs.

    A CPU is fastest with one run to a core: its arrays stay in cache, and its branches and loops
    are its own. A call there takes `in_turn` runs, one after another. An accelerator wants as wide
    a `vmap` as its memory holds.
    """
    devices = tuple(devices or platform.devices())[: len(batch)]
    on_cpu, room = devices[0].platform == "cpu", resources.memory() * 3 // 4
    room = min(room // len(devices), _CPU_BATCH_BYTES) if on_cpu else room
    runs, together = -(-len(batch) // len(devices)), in_turn == 1
    wanted = min(job.batch_size or (in_turn if on_cpu else runs), runs)

    def built(each: int) -> Programs:
        with job.compiling():
            return compile_programs(
                Layout(devices, each, together), batch, _shared(job, batch.problem)
            )

    def fitting(programs: Programs) -> int:
        """The width that fits, narrowed so that the last chunk is as full as the others."""
        most = max(programs.layout.each * room // max(programs.bytes, 1), 1)
        return wanted if most >= wanted else -(-runs // -(-runs // most))

    programs = trial = built(wanted if wanted <= 2 * _TRIAL_WIDTH else _TRIAL_WIDTH)
    if fitting(programs) != programs.layout.each:
        programs = built(fitting(programs))
    while programs.bytes > room and programs.layout.each > 1:
        programs = built(fitting(programs))
    if programs.layout.each > 2 * trial.layout.each and _bloated(programs, trial):
        narrower = built(-(-runs // (2 * -(-runs // programs.layout.each))))
        programs = programs if _bloated(narrower, trial) else narrower
    resources.require(programs.bytes, resources.memory(), batch.problem, batch.algorithm)
    return programs


def _bloated(wide: Programs, trial: Programs) -> bool:
    """Past some width, XLA stores matrices that it would otherwise work out where they are read."""
    return wide.bytes / wide.layout.each > 3 * trial.bytes / trial.layout.each


def threads(batch: Batch, programs: Programs) -> int:
    """How many should call the programs. A user's callback may not be safe on two at once."""
    layout = programs.layout
    if layout.platform != "cpu" or views.calls_back(batch.fixed[1]):
        return 1
    fit = resources.memory() * 3 // 4 // max(programs.bytes, 1)
    return max(min(machine.cores(), fit) // len(layout.devices), 1)


class CompiledEvaluator(Evaluator):
    is_compiled = True

    def __init__(self, batch: Batch, rows: np.ndarray, job: Job, programs: Programs) -> None:
        super().__init__(batch, rows, job, programs.generation_size)
        self.programs, self.layout = programs, programs.layout
        self.parameters = self.layout.parameters(batch.on(self.layout.sharding()), batch, rows)

    def advance(self, generations: int) -> None:
        if self.state is None:
            return self._start()
        state, self.state = self.state, None  # It is donated, so a failure must not leave it here.
        state = self.programs.advance(*self.parameters, state, np.int32(generations))
        self.state = jax.block_until_ready(state)
        self.generation += generations
        self.spent += generations * self.generation_size

    def _start(self) -> None:
        keys = self.batch.keys_of(self.layout.filled(self.rows))
        state = self.programs.start(*self.parameters, keys, _shared(self.job, self.batch.problem))
        failures, spent = np.asarray(state.failures), int(np.asarray(state.evaluations)[0])
        if (failures == spent).any() and not self.job.known:
            raise all_failed(spent, self.batch.seeds_of(self.rows)[failures.argmax()])
        self.state, self.spent = state, spent

    def observe(self) -> Observation:
        look = self.programs.finish(*self.parameters, self.state, None)
        return look._replace(
            answer=look.answer._replace(x=self.batch.problem.encoding.from_device(look.answer.x))
        )

    def snapshot(self) -> Arrays:
        return state_arrays(to_host(self.state, len(self.rows)))

    def restore(self, arrays: Arrays) -> None:
        if not arrays:
            return
        state = self._state_from(arrays, self.programs.state)
        state = index_leaves(state, self.layout.filled(np.arange(len(self.rows))))
        self.state = jax.device_put(state, self.layout.sharding("run"))
