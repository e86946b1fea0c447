"""The non-dominated archive of CPDEA and MMEA-WI, compared with a plain NumPy version."""

import jax
import numpy as np
from hypothesis import given

from jaxmmo.archives import non_dominated_archive
from jaxmmo.operators import Population
from tests.helpers import plain
from tests.helpers.inputs import context, fast, rows_of, seeds


@given(seeds)
def test_building_and_then_inserting_keep_the_same_solutions_as_numpy(seed):
    x, (t, noise) = np.random.default_rng(seed).random((2, 2, 40), np.float32)
    solutions = Population(
        x.T, np.column_stack([t, 1 - t + noise**4 / 9]), np.zeros(40, np.float32)
    )

    def expected_rows(rows):
        rows = np.array(rows)[plain.fronts(solutions.f[rows]) == 0]
        return list(rows[plain.double_nearest(solutions.x[rows], solutions.f[rows], 10, 3)])

    archive = fast(non_dominated_archive.build, 1, 2)(solutions.take(slice(25)), 10, 3, context())
    rows = expected_rows(list(range(25)))
    for i in range(25, 40):
        assert rows_of(archive.population.x[archive.population.valid]) == rows_of(solutions.x[rows])
        child = jax.tree.map(lambda a, i=i: a[i], solutions)
        archive = fast(non_dominated_archive.insert, 2)(archive, child, 3, context())
        rows = expected_rows([*rows, i])
