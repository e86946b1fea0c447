"""What bounds a GPU: each algorithm's sequential steps, FLOPs and bytes in one generation.

A step is one operation that XLA's CPU runtime runs, with every loop unmerged and every pass through
it counted: a GPU would launch about as many kernels. XLA's cost analysis counts a loop's body once.
"""

import tempfile
from pathlib import Path
from typing import Any

import jax
from common import distinct_algorithms, report

import jaxmmo as mmo

UNMERGED = {"xla_disable_hlo_passes": "small-while-loop-hoisting"}


def cost(name: str) -> dict[str, Any]:
    algorithm, problem = mmo.algorithms.get(name, pop_size=200), mmo.problems.get("SYM-PART-simple")
    state = jax.jit(algorithm.init)(jax.random.key(0), problem, 10_000)
    advance = jax.jit(algorithm.advance, compiler_options=UNMERGED).lower(state, problem).compile()
    while state.evaluations < 5000:
        state = advance(state, problem)
    with tempfile.TemporaryDirectory() as folder:
        with jax.profiler.trace(folder):
            jax.block_until_ready(advance(state, problem))
        trace = jax.profiler.ProfileData.from_file(str(next(Path(folder).rglob("*.xplane.pb"))))
    events = (event for plane in trace.planes for line in plane.lines for event in line.events)
    analysis = advance.cost_analysis()
    return {
        "algorithm": name,
        "evaluations": algorithm.generation_size(state, problem),
        "steps": sum("hlo_op" in dict(event.stats) for event in events),
        "MFLOP": analysis["flops"] / 1e6,
        "MB": analysis["bytes accessed"] / 1e6,
    }


if __name__ == "__main__":
    names = distinct_algorithms()
    report("generation_cost", {"One generation, N = 200, SYM-PART-simple": list(map(cost, names))})
