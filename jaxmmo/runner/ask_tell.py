"""A run that you drive, for evaluations that happen elsewhere."""

from typing import Any

import numpy as np

from jaxmmo.algorithms import Algorithm
from jaxmmo.answers.result import Result
from jaxmmo.base import files
from jaxmmo.base.checks import InputError
from jaxmmo.problems import Problem
from jaxmmo.runner.arguments import make_job, resolve, seed_array
from jaxmmo.runner.batch import Batch, Ledger
from jaxmmo.runner.loop import Loop
from jaxmmo.runner.minimize import assemble, warned
from jaxmmo.runner.outside import Outside, total_violation


class AskTell:
    """Ask for points, evaluate them anywhere, and tell their values.

    The arguments are those of `minimize`. Only the problem's box is used, so
    `Problem.black_box(None, lower, upper, n_obj=2)` will do. With `checkpoint`, every `tell` is
    saved, and a new `AskTell` with the same arguments goes on from there.
    """

    def __init__(
        self,
        problem: Problem,
        algorithm: Algorithm | str | None = None,
        *,
        evaluations: int | None = None,
        seed: int = 0,
        initial: Any = None,
        checkpoint: files.PathLike | None = None,
    ) -> None:
        problem, algorithm = resolve(problem, algorithm)
        job = make_job(problem, algorithm, evaluations, initial, checkpoint=checkpoint)
        self._run = Outside(Batch(algorithm, problem, seed_array([seed])), np.arange(1), job)
        self._loop = Loop(self._run)

    @property
    def done(self) -> bool:
        """Whether the budget has no room for another generation."""
        return self._loop.done

    def ask(self) -> np.ndarray:
        """The points (n, D) to evaluate. They stay the same until you `tell`."""
        if self.done:
            raise InputError("the budget is spent: check `done` before asking, and call result()")
        return self._run.ask()

    def tell(self, f: Any, g: Any = None) -> None:
        """The objectives (n, M) of the asked points, NaN where one failed; and any constraints."""
        problem, n = self._run.batch.problem, len(self.ask())
        if g is None and problem.n_con:
            raise InputError(f"{problem.name} has constraints: tell(f, g) needs their values")
        try:
            f, g = np.asarray(f, float), np.asarray(np.zeros(n) if g is None else g, float)
        except (TypeError, ValueError) as error:
            raise InputError(f"f and g must be arrays of numbers: {error}") from None
        if f.shape != (n, problem.n_obj) or g.shape[:1] != (n,):
            raise InputError(
                f"f must have shape {(n, problem.n_obj)}, and g {n} rows; "
                f"got {f.shape} and {g.shape}"
            )
        self._run.tell(f, total_violation(g.reshape(n, -1)))
        self._loop.arrived()
        self._loop.save()
        if self._run.job.checkpoint:
            self._run.job.checkpoint.flush()

    def result(self) -> Result:
        """The answer so far."""
        if self._run.state is None:
            raise InputError("there is no result before the first tell")
        ledger, job = Ledger(1), self._run.job
        self._loop.enter(ledger)
        return warned(assemble(self._run.batch, job, ledger, job.compile_seconds)[0])
