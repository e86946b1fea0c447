"""The problems, population sizes and budgets of Li et al. (2023) and Peng & Ishibuchi (2020)."""

from typing import NamedTuple

from jaxmmo import algorithms, problems
from jaxmmo.algorithms import Algorithm
from jaxmmo.algorithms.hrea import HREA
from jaxmmo.base.module import was_set
from jaxmmo.experiments.problem_lists import label_of
from jaxmmo.experiments.store import Cell
from jaxmmo.problems import Problem

HREA_EPSILON = 0.3
"""The ε of HREA's own paper. HREA runs with this, unless a problem's protocol has a larger ε."""


def has_default_epsilon(algorithm: Algorithm) -> bool:
    """Whether the algorithm has a parameter `epsilon`, and the user has not set it."""
    return "epsilon" in vars(algorithm) and not was_set(algorithm, "epsilon")


class Protocol(NamedTuple):
    """One problem, and the settings with which every algorithm is run on it.

    Attributes:
        suite: The group of problems that it is reported under.
        problem: The problem.
        pop_size: The population size.
        evaluations: The budget of each run.
        epsilon: How much worse a local Pareto subset may be and still be kept, for the algorithms
            that have this parameter.
    """

    suite: str
    problem: Problem
    pop_size: int
    evaluations: int
    epsilon: float

    @property
    def label(self) -> str:
        """The problem's label in tables."""
        return label_of(self.problem)

    def algorithm(self, name: str, **changes: object) -> Algorithm:
        """The built-in algorithm of this name, with `changes` and this protocol's settings."""
        return self.configured(algorithms.get(name, **changes))

    def configured(self, algorithm: Algorithm) -> Algorithm:
        """The algorithm with this population size, and with this ε unless the user set one."""
        algorithm = algorithm.replace(pop_size=self.pop_size)
        if not has_default_epsilon(algorithm):
            return algorithm
        min_epsilon = HREA_EPSILON if isinstance(algorithm, HREA) else 0
        return algorithm.replace(epsilon=max(self.epsilon, min_epsilon))

    def cell(self, name: str, seeds: int, label: str = "", **changes: object) -> Cell:
        """A study's cell that runs the named algorithm under this protocol."""
        algorithm = self.algorithm(name, **changes)
        return Cell(
            self.label, label or name, self.problem, algorithm, self.evaluations, range(seeds)
        )


def li_protocols() -> list[Protocol]:
    """The 54 problems of Li et al. (2023).

    The paper does not give the settings for the polygon problems, so those are taken from its
    authors' earlier comparative study.
    """
    idmp = [name for name in problems.names() if name.startswith("IDMP")]
    suites = [
        ("CEC 2020", 0.1, [f"MMF{i}" for i in (*range(1, 10), "1_e", "1_z", 14, "14_a")]),
        ("IDMP", 0.1, [name for name in idmp if not name.endswith("_e")]),
        ("Local", 0.6, [name for name in idmp if name.endswith("_e")]),
        (
            "Local",
            0.3,
            [f"MMF{i}" for i in (10, 11, 12, 13, 15, "15_a", "16_l1", "16_l2", "16_l3")],
        ),
    ]
    protocols = [
        Protocol(suite, problem, 100 * problem.n_var, 5000 * problem.n_var, epsilon)
        for suite, epsilon, names in suites
        for problem in map(problems.get, names)
    ]
    return protocols + [
        Protocol(
            "Polygon", problems.get("multi-polygon", n_obj=m, n_var=d), 100 * (m - 1), 5000 * d, 0.1
        )
        for m in (3, 4)
        for d in (4, 8, 10, 14, 20, 30)
    ]


def peng_protocols() -> list[Protocol]:
    """The 9 problems of Peng & Ishibuchi (2020)."""
    chosen = [problems.get(name) for name in ("SUF3", "SSUF1", "SYM-PART")]
    chosen += [problems.get("multi-polygon", n_var=d) for d in (2, 4, 6, 8, 10, 100)]
    return [Protocol("Peng", problem, 300, 100_000, 0.1) for problem in chosen]
