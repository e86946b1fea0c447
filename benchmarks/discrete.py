"""NSGA-II on tours and on picking items, beside pymoo's with its operators for those variables.

Both have 100 solutions, the same budgets and the same seeds. pymoo has duplicate elimination, with
order crossover and inversion for tours, and two-point or uniform crossover and bit flips for items.
Of those two, the one with the higher median is reported.
"""

import argparse
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from common import report

import jaxmmo as mmo

ITEMS, PICKED = 100, 10


class Case(NamedTuple):
    """`outcome(x, xp)` gives the objectives and any constraint of a batch, in NumPy or JAX."""

    name: str
    outcome: Callable[[Any, Any], tuple[Any, Any]]
    variable: Any
    reference_point: list[float]


def tour(stops: int) -> Case:
    """Two lengths of one closed tour from a depot. The stops have other places for each."""
    places = np.random.default_rng(0).uniform(size=(2, stops + 1, 2))
    legs = np.linalg.norm(places[:, :, None] - places[:, None], axis=-1)

    def outcome(order: Any, xp: Any) -> tuple[Any, None]:
        path = xp.concatenate([0 * order[:, :1], order + 1], 1)
        return xp.asarray(legs)[:, path, xp.roll(path, 1, 1)].sum(-1).T, None

    return Case(f"tour of {stops}", outcome, mmo.Permutation(stops), [0.65 * stops] * 2)


def items(exactly: bool) -> Case:
    """The least two costs of exactly 10 items, or the greatest two values of at most 10."""
    amounts = np.random.default_rng(1).uniform(size=(ITEMS, 2))

    def outcome(picked: Any, xp: Any) -> tuple[Any, Any]:
        excess = picked.sum(1, keepdims=True) - PICKED
        return (picked @ amounts, excess**2) if exactly else (-picked @ amounts, excess)

    name = f"{'exactly' if exactly else 'at most'} {PICKED} of {ITEMS} items"
    return Case(name, outcome, mmo.Integer(0, 1, shape=ITEMS), [7, 7] if exactly else [0, 0])


def ours(case: Case, evaluations: int, seeds: int) -> Iterator[np.ndarray]:
    def fn(x: Any) -> mmo.Outcome:
        f, g = case.outcome(x[None], jnp)
        return mmo.Outcome(f[0], None if g is None else g[0])

    problem = mmo.Problem(fn, space=case.variable)
    for run in mmo.minimize(problem, mmo.NSGA2(), evaluations=evaluations, seeds=seeds):
        yield run.f[run.mask & (run.violation <= 0)]


def pymoos(case: Case, crossover: Any, evaluations: int, seeds: int) -> Iterator[np.ndarray]:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.operators.mutation.bitflip import BitflipMutation
    from pymoo.operators.mutation.inversion import InversionMutation
    from pymoo.operators.sampling.rnd import BinaryRandomSampling, PermutationRandomSampling
    from pymoo.optimize import minimize

    is_tour, size = isinstance(case.variable, mmo.Permutation), case.variable.n_columns

    class Wrapped(Problem):
        def _evaluate(self, x: np.ndarray, out: dict[str, Any], *_: Any, **__: Any) -> None:
            out["F"], g = case.outcome(x.astype(int), np)
            out |= {} if g is None else {"G": g}

    problem = Wrapped(size, 2, int(not is_tour), xl=0, xu=size - 1 if is_tour else 1)
    for seed in range(seeds):
        algorithm = NSGA2(
            sampling=PermutationRandomSampling() if is_tour else BinaryRandomSampling(),
            crossover=crossover,
            mutation=InversionMutation() if is_tour else BitflipMutation(),
            eliminate_duplicates=True,
        )
        found = minimize(problem, algorithm, ("n_eval", evaluations), seed=seed).F
        yield np.empty((0, 2)) if found is None else found


def medians(case: Case, fronts: Iterator[np.ndarray]) -> tuple[float, float]:
    """The hypervolume, and the number of distinct trade-offs."""
    distinct = [np.unique(np.round(f.astype(float), 4), axis=0) for f in fronts]
    volumes = [mmo.metrics.hypervolume(f, case.reference_point) if len(f) else 0 for f in distinct]
    return float(np.median(volumes)), float(np.median([len(f) for f in distinct]))


def compared(case: Case, evaluations: int, seeds: int) -> dict[str, Any]:
    from pymoo.operators.crossover.ox import OrderCrossover
    from pymoo.operators.crossover.pntx import TwoPointCrossover
    from pymoo.operators.crossover.ux import UniformCrossover

    is_tour = isinstance(case.variable, mmo.Permutation)
    crossovers = [OrderCrossover()] if is_tour else [TwoPointCrossover(), UniformCrossover()]
    theirs = max(medians(case, pymoos(case, each, evaluations, seeds)) for each in crossovers)
    volume, size = medians(case, ours(case, evaluations, seeds))
    return {
        "problem": case.name,
        "evaluations": evaluations,
        "hypervolume": f"{volume:.2f}",
        "pymoo's hypervolume": f"{theirs[0]:.2f}",
        "trade-offs": size,
        "pymoo's trade-offs": theirs[1],
    }


CASES = tour(12), tour(30), items(exactly=True), items(exactly=False)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=11)
    seeds = parser.parse_args().seeds
    rows = [compared(case, budget, seeds) for case in CASES for budget in (5_000, 20_000)]
    report("discrete", {f"Medians of {seeds} seeds": rows})
