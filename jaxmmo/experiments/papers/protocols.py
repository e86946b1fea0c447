"""The problems, sizes and budgets behind the two published tables."""

from typing import NamedTuple

from jaxmmo import algorithms, problems
from jaxmmo.algorithms import Algorithm
from jaxmmo.algorithms.hrea import HREA
from jaxmmo.base.module import was_set
from jaxmmo.experiments.store import Cell
from jaxmmo.experiments.study_file import label_of
from jaxmmo.problems import Problem

HREA_EPSILON = 0.3
"""HREA keeps the ε of its own paper, except where local subsets need more."""


def takes_epsilon(algorithm: Algorithm) -> bool:
    """Whether it has a parameter `epsilon` that is still at its default."""
    return "epsilon" in vars(algorithm) and not was_set(algorithm, "epsilon")


class Row(NamedTuple):
    suite: str
    problem: Problem
    pop_size: int
    evaluations: int
    epsilon: float

    @property
    def label(self) -> str:
        return label_of(self.problem)

    def algorithm(self, name: str, **changes: object) -> Algorithm:
        return self.configured(algorithms.get(name, **changes))

    def configured(self, algorithm: Algorithm) -> Algorithm:
        """The algorithm with this problem's population, and with its ε unless the user set one."""
        algorithm = algorithm.replace(pop_size=self.pop_size)
        if not takes_epsilon(algorithm):
            return algorithm
        least = HREA_EPSILON if isinstance(algorithm, HREA) else 0
        return algorithm.replace(epsilon=max(self.epsilon, least))

    def cell(self, name: str, seeds: int, label: str = "", **changes: object) -> Cell:
        algorithm = self.algorithm(name, **changes)
        return Cell(
            self.label, label or name, self.problem, algorithm, self.evaluations, range(seeds)
        )


def li_rows() -> list[Row]:
    """The 54 problems of Li et al. (2023). Polygon sizes are those of their earlier comparison."""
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
    rows = [
        Row(suite, problem, 100 * problem.n_var, 5000 * problem.n_var, epsilon)
        for suite, epsilon, names in suites
        for problem in map(problems.get, names)
    ]
    return rows + [
        Row(
            "Polygon", problems.get("multi-polygon", n_obj=m, n_var=d), 100 * (m - 1), 5000 * d, 0.1
        )
        for m in (3, 4)
        for d in (4, 8, 10, 14, 20, 30)
    ]


def peng_rows() -> list[Row]:
    """The 9 problems of Peng & Ishibuchi (2020)."""
    found = [problems.get(name) for name in ("SUF3", "SSUF1", "SYM-PART")]
    found += [problems.get("multi-polygon", n_var=d) for d in (2, 4, 6, 8, 10, 100)]
    return [Row("Peng", problem, 300, 100_000, 0.1) for problem in found]
