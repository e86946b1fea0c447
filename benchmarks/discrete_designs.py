"""The share of the Pareto-optimal designs that an answer has, on problems that can be enumerated.

python benchmarks/discrete_designs.py

It needs scikit-learn, for the wine data (Aeberhard & Forina, UCI Machine Learning Repository). The
truth comes from evaluating every design in float64. Atlas was developed on the first problem of
each kind, with other seeds.
"""

import itertools
import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import moocore
import numpy as np
from common import report

import jaxmmo as mmo

SEEDS, EVALUATIONS = 11, 25_000


class Case(NamedTuple):
    """A problem, as a function of one vector that JAX can evaluate in either precision."""

    name: str
    half: str
    fn: Callable[[Any], Any]
    variable: Any
    designs: np.ndarray


def grid(n_values: int, n_var: int) -> np.ndarray:
    return np.arange(n_values**n_var)[:, None] // n_values ** np.arange(n_var) % n_values


def wine() -> Callable[[Any], Any]:
    """Feature selection: a nearest-centroid classifier's leave-one-out mistakes, and the size."""
    from sklearn.datasets import load_wine

    data, label = load_wine(return_X_y=True)
    data, distances = (data - data.mean(0)) / data.std(0), []
    for kind in range(3):
        n, squares = (label == kind).sum(), (data - data[label == kind].mean(0)) ** 2
        distances.append(grid(2, 13) @ squares.T * np.where(label == kind, (n / (n - 1)) ** 2, 1))
    mistakes = (np.argmin(distances, axis=0) != label).sum(1)
    mistakes[0] = (label != 1).sum()  # With no feature, guess the largest class.
    return lambda x: (jnp.asarray(mistakes)[(x @ 2 ** np.arange(13)).astype(int)], x.sum())


def knapsack(n: int, seed: int) -> Callable[[Any], Any]:
    """Value against weight. They are small whole numbers, so many designs tie."""
    value, weight = np.random.default_rng(seed).integers(1, 15, (2, n))
    return lambda x: (-x @ value, x @ weight)


def nk_landscapes(n: int, k: int, seed: int) -> Callable[[Any], Any]:
    """Two rugged landscapes, in which each bit interacts with k others."""
    rng = np.random.default_rng(seed)
    others = np.array([[rng.permutation(n)[: k + 1] for _ in range(n)] for _ in range(2)])
    tables = rng.uniform(size=(2, n, 2 ** (k + 1)))

    def objectives(x: Any) -> Any:
        entries = (x[others] @ 2 ** np.arange(k + 1)).astype(int)
        return jnp.take_along_axis(tables, entries[..., None], -1).mean((1, 2))

    return objectives


def tours(n: int, seed: int) -> Callable[[Any], Any]:
    """The distance and the toll of a closed tour from a depot. A tour ties with its reverse."""
    places = np.random.default_rng(seed).uniform(size=(2, n + 1, 2))
    costs = np.linalg.norm(places[:, :, None] - places[:, None], axis=-1)

    def objectives(order: Any) -> Any:
        tour = jnp.append(0, order.astype(int) + 1)
        return jnp.asarray(costs)[:, tour, jnp.roll(tour, 1)].sum(1)

    return objectives


def flow_shop(n: int, seed: int) -> Callable[[Any], Any]:
    """The makespan and the total completion time of jobs that pass four machines in one order."""
    durations = np.random.default_rng(seed).integers(1, 30, (n, 4)).astype(float)

    def add_job(free_at: Any, duration: Any) -> Any:
        done = jnp.cumsum(duration)
        ends = done + jax.lax.cummax(free_at - done + duration)
        return ends, ends[-1]

    def objectives(order: Any) -> Any:
        ends = jax.lax.scan(add_job, jnp.zeros(4), jnp.asarray(durations)[order.astype(int)])[1]
        return ends[-1], ends.sum()

    return objectives


def redundancy(n: int, seed: int) -> Callable[[Any], Any]:
    """How many spares each stage of a system gets: its unreliability against its price."""
    rng = np.random.default_rng(seed)
    failure, price = rng.choice([0.2, 0.3, 0.4], n), rng.integers(1, 4, n)
    return lambda x: (jnp.log(-jnp.log1p(-(failure ** (x + 1))).sum()), x @ price)


def cases() -> Iterator[Case]:
    def bits(name: str, half: str, fn: Any, n: int) -> Case:
        return Case(f"{name}, {n} bits", half, fn, mmo.Integer(0, 1, shape=n), grid(2, n))

    yield bits("wine", "development", wine(), 13)
    for half, seed in (("development", 0), ("reported", 1)):
        yield bits("knapsack", half, knapsack(18 + 2 * seed, seed), 18 + 2 * seed)
        yield bits("NK landscapes", half, nk_landscapes(18, 2 + seed, seed), 18)
        orders = np.array(list(itertools.permutations(range(9))))
        yield Case("tour of 9", half, tours(9, seed), mmo.Permutation(9), orders)
        yield Case("flow shop of 9", half, flow_shop(9, seed), mmo.Permutation(9), orders)
        spares = mmo.Integer(0, 7, shape=6)
        yield Case("redundancy, 6 integers", half, redundancy(6, seed), spares, grid(8, 6))


def optimal_designs(case: Case) -> set[tuple[int, ...]]:
    with jax.enable_x64():
        evaluate = jax.jit(jax.vmap(lambda x: jnp.stack(list(case.fn(x)))))
        f = np.round(np.asarray(evaluate(case.designs.astype(float))), 9)
    return set(map(tuple, case.designs[moocore.is_nondominated(f, keep_weakly=True)].tolist()))


def row(case: Case, algorithms: dict[str, Any], seeds: Any = SEEDS) -> dict[str, Any]:
    truth = optimal_designs(case)
    problem = mmo.Problem(lambda design: case.fn(design["x"]), space={"x": case.variable})
    found = {"problem": case.name, "half": case.half, "optimal designs": len(truth)}
    for name, algorithm in algorithms.items():
        runs = mmo.minimize(problem, algorithm, evaluations=EVALUATIONS, seeds=seeds)
        answers = [set(map(tuple, run.x[run.mask].astype(int).tolist())) for run in runs]
        found[f"{name}: found"] = float(np.mean([len(a & truth) / len(truth) for a in answers]))
        found[f"{name}: others"] = float(np.mean([len(a - truth) for a in answers]))
    print(found, file=sys.stderr)
    return found


if __name__ == "__main__":
    compared = {"Atlas": mmo.Atlas(), "NSGA-II": mmo.NSGA2(pop_size=200)}
    title = f"{EVALUATIONS:,} evaluations, the mean of {SEEDS} seeds"
    report("discrete_designs", {title: [row(case, compared) for case in cases()]})
