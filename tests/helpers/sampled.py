"""Results of a given problem that can be saved, with chosen rows, for tests with no search."""

import dataclasses

import numpy as np

import jaxmmo as mmo
from jaxmmo.problems import design_functions
from jaxmmo.runner.identity import settings
from tests.helpers import made_up


def black_box(space, n_obj=2, **options):
    return mmo.Problem.black_box(None, space=space, n_obj=n_obj, **options)


def result(problem, x=None, f=None, subsets=None, **fields):
    """By default it has up to five different random designs, on a straight front."""
    if x is None:
        encoding = problem.encoding
        x = encoding.decode(encoding.axes.sample(np.random.default_rng(0), 5))
        x = x[np.sort(np.unique(x, axis=0, return_index=True)[1])]
    x = np.asarray(x, float)
    f = np.outer(np.arange(len(x)), [1, -1]) if f is None else f
    return dataclasses.replace(
        made_up.result(x, f, subsets),
        problem=problem,
        settings={"algorithm": {"name": "hand"}, "problem": settings.describe_problem(problem)},
        features=design_functions.of_answer(problem, x),
        **fields,
    )


def with_errors(run, error=0.01, samples=4):
    errors, counts = np.zeros(run.f.shape) + error, np.zeros(run.mask.shape, int) + samples
    return dataclasses.replace(run, standard_error=errors, samples=counts)
