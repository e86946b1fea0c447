"""The wait for an answer, beside pymoo's NSGA-II on the same function and budget.

The function has six variables, and the budget is 25,000. An edit changes one of its constants. The
tables are named for the JAX release, so that two can stand side by side.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

BUDGET, ROUNDS = 25_000, 5


def objectives(xp: Any, x: Any, centre: float) -> Any:
    u, g = abs(x[..., 0]), ((x[..., 2:] - centre) ** 2).sum(-1)
    return xp.stack([u + g, 1 - xp.sqrt(u) + 2 * (x[..., 1] - xp.sin(6 * u)) ** 2 + g], -1)


def with_jaxmmo() -> Callable[[float], Any]:
    import jax.numpy as jnp

    import jaxmmo as mmo

    mmo.cache_compilations()
    return lambda centre: mmo.minimize(
        mmo.Problem(lambda x: objectives(jnp, x, centre), [-1] * 6, [1] * 6), evaluations=BUDGET
    )


def with_pymoo() -> Callable[[float], Any]:
    import numpy as np
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    class Work(Problem):
        def _evaluate(self, x: Any, out: dict[str, Any]) -> None:
            out["F"] = objectives(np, x, self.data["centre"])

    return lambda centre: minimize(
        Work(n_var=6, n_obj=2, xl=-1, xu=1, centre=centre), NSGA2(), ("n_eval", BUDGET), seed=0
    )


def timed(fn: Callable[..., Any], *args: Any) -> float:
    began = time.perf_counter()
    fn(*args)
    return time.perf_counter() - began


def one_round() -> dict[str, tuple[float, float]]:
    """The seconds of each case, and of what it is compared with."""
    with tempfile.TemporaryDirectory() as cache:

        def output(*arguments: Any) -> str:
            line, settings = [sys.executable, *map(str, arguments)], {"XDG_CACHE_HOME": cache}
            return subprocess.check_output(line, env=os.environ | settings, text=True)

        rival = timed(output, __file__, "pymoo", 0.3)
        return {
            "the first run ever, as a process": (timed(output, __file__, "jaxmmo", 0.3), rival),
            "an edited function in a new process": (timed(output, __file__, "jaxmmo", 0.31), rival),
            "an edited function in the same process": tuple(
                float(output(__file__, side, 0.31, 0.32).split()[-1])
                for side in ("jaxmmo", "pymoo")
            ),
            "a process that only imports JAX": (timed(output, "-c", "import jax"), rival),
        }


def inside_jit(name: str, budget: int) -> dict[str, Any]:
    """One warm run of Atlas by `run` in the caller's `jit`, and by `minimize`."""
    import jax

    import jaxmmo as mmo

    problem = mmo.problems.get(name)
    pure = jax.jit(lambda key: mmo.Atlas().run(key, problem, budget))
    calls = (
        lambda: jax.block_until_ready(pure(jax.random.key(0))),
        lambda: mmo.minimize(problem, evaluations=budget),
    )
    run, minimize = (min(timed(call) for _ in range(ROUNDS)) for call in calls)
    seconds = {"run": run, "minimize": minimize, "ratio": run / minimize}
    return {"problem": name, "evaluations": budget, **seconds}


def main() -> None:
    import compileall

    import jax
    from common import report

    import jaxmmo as mmo

    # An installed package has its bytecode, and a checkout may not.
    compileall.compile_dir(Path(mmo.__file__).parent, quiet=1)
    rounds, waits = [one_round() for _ in range(ROUNDS)], []
    for case in rounds[0]:
        ours, rival = map(statistics.median, zip(*(each[case] for each in rounds), strict=True))
        waits.append({"case": case, "seconds": ours, "pymoo": rival, "ratio": ours / rival})
    pure = [inside_jit("MMF1", 10_000), inside_jit("MMF1", 100_000), inside_jit("ZDT1", 25_000)]
    release = ".".join(jax.__version__.split(".")[:2])
    tables = {f"The wait, as the median of {ROUNDS}": waits, "Seconds of a warm run": pure}
    report(f"starting-jax-{release}", tables, python=sys.version.split()[0])


if __name__ == "__main__":
    if not sys.argv[1:]:
        main()
    else:  # One side, which prints the seconds of a run for each of the given constants.
        solve = globals()[f"with_{sys.argv[1]}"]()
        print(*(timed(solve, float(centre)) for centre in sys.argv[2:]))
