"""One run whose points are evaluated outside JAX."""

from typing import Any

import jax
import numpy as np

from jaxmmo.base import tracing
from jaxmmo.kernels import native
from jaxmmo.runner import programs
from jaxmmo.runner.batch import Arrays, Batch, with_leaves
from jaxmmo.runner.checkpoint import part
from jaxmmo.runner.evaluator import Evaluator, all_failed, named
from jaxmmo.runner.job import Job
from jaxmmo.runner.layout import unstack


def _steps(fixed: Any, key: Any, job: Job) -> dict[str, Any]:
    found: dict[str, Any] = {}

    def build(name: str, fn: Any, *args: Any) -> Any:
        found[name] = native.lowered(fn, *fixed, *args).compile()
        return found[name].out_info

    def told(x: Any) -> Any:
        return x, *(np.zeros((x.shape[0], n), x.dtype) for n in (fixed[1].n_obj, 1))

    x = build("sample", lambda a, p, key, initial: a.sample(key, p, initial), key, job.initial)
    state = found["state"] = build(
        "start", lambda a, p, key, n, *told: a.start(key, p, *told, evaluations=n), key, 0, *told(x)
    )
    x, asked = build("ask", lambda a, p, state: a.ask(state, p), state)
    build("tell", lambda a, p, state, *told: a.tell(state, p, *told), asked, *told(x))
    build("finish", programs.finish, state, None)
    return found | {"size": x.shape[0] * fixed[0].turns(fixed[1].n_obj)}


class Outside(Evaluator):
    """Asking is pure, so a resumed run is asked for the same points again."""

    def __init__(self, batch: Batch, rows: np.ndarray, job: Job) -> None:
        self.fixed = jax.device_put(with_leaves(batch.fixed, batch.varied_in(rows[0])))
        self.key = batch.keys_of(rows)[0]
        with job.compiling():
            name = "outside", tracing.signature(job.initial)
            self.steps = programs.kept(name, self.fixed, lambda: _steps(self.fixed, self.key, job))
        super().__init__(batch, rows, job, self.steps["size"])
        self.asked: tuple[np.ndarray, Any] | None = None
        self.pending: Arrays = {}

    def _call(self, step: str, *args: Any) -> Any:
        return self.steps[step](*self.fixed, *args)

    def ask(self) -> np.ndarray:
        if self.asked is None:
            if self.state is None:
                x, state = self._call("sample", self.key, self.job.initial), None
            else:
                x, state = self._call("ask", self.state)
            self.asked = np.asarray(x, float), state
        return self.asked[0].copy()

    def tell(self, f: np.ndarray, violation: np.ndarray) -> None:
        x = self.ask()
        assert self.asked is not None
        with np.errstate(over="ignore"):  # Too large for float32 counts as a failure.
            told = [np.asarray(a, jax.dtypes.canonicalize_dtype(float)) for a in (x, f, violation)]
        self.pending = {}  # If all have failed, a mended function must be asked again.
        if self.state is None:
            state = self._call("start", self.key, self.job.evaluations, *told)
            if state.failures == len(x):
                raise all_failed(len(x), self.batch.seeds_of(self.rows)[0])
        else:
            state = self._call("tell", self.asked[1], *told)
        clock = int(state.generation), int(state.turn), int(state.evaluations)
        self.state, self.asked, (self.generation, self.turn, self.spent) = state, None, clock

    def advance(self, generations: int) -> None:
        x = self.ask()
        pending = self.pending = self.pending or {
            "f": np.zeros((len(x), self.batch.problem.n_obj)),
            "violation": np.zeros((len(x), 1)),
            "done": np.zeros(len(x), bool),
        }
        rows = np.flatnonzero(~pending["done"])
        for some, (f, g) in self.batch.problem.fn.each(x[rows]):
            pending["f"][rows[some]], pending["violation"][rows[some]] = f, total_violation(g)
            pending["done"][rows[some]] = True
        self.tell(pending["f"], pending["violation"])

    def look(self) -> programs.Look:
        return unstack(jax.device_get(self._call("finish", self.state, None)), None)

    def snapshot(self) -> Arrays:
        pending = {f"pending/{name}": rows.copy() for name, rows in self.pending.items()}
        return unstack(named(jax.device_get(self.state)) | pending, None)

    def restore(self, arrays: Arrays) -> None:
        if "state.key" in arrays:
            self.state = unstack(self._state_from(arrays, self.steps["state"]), 0)
        self.pending = unstack(part(arrays, "pending/"), 0)


def total_violation(g: np.ndarray) -> np.ndarray:
    return np.maximum(g, 0).sum(-1, keepdims=True)
