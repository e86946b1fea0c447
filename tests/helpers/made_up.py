"""Results with chosen contents, for tests that need no search."""

import numpy as np

import jaxmmo as mmo


def result(x, f, subsets=None, violation=0, **labels):
    x, f = np.asarray(x, float), np.asarray(f, float)
    box = {} if "space" in labels else {"lower": [0] * x.shape[1], "upper": 1}
    problem = mmo.Problem.black_box(None, n_obj=f.shape[1], **box, **labels)
    return mmo.Result(
        *(x, f, np.ones(len(x), bool), np.zeros(len(x)) + violation),
        *(
            np.array(0),
            np.array(len(x)),
            np.array(0),
            {},
            {"algorithm": {"name": "hand"}},
            {},
            0,
            1,
        ),
        problem.unchecked(n_con=int(np.any(violation))),
        subsets=None if subsets is None else np.asarray(subsets),
    )


def three_lines(shape=lambda t: 1 - np.sqrt(t), **labels):
    """Two global modes with one front, and a local one that is 0.2 worse."""
    t, mode = np.tile(np.linspace(0, 1, 101), 3), np.repeat([0, 1, 2], 101)
    f = np.column_stack([t, shape(t)]) + 0.2 * (mode == 2)[:, None]
    sign = np.where(labels.get("maximize", False), -1, 1)
    return result(np.column_stack([t, 0.1 + 0.4 * mode]), f * sign, mode, **labels)
