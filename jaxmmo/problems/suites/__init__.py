"""The built-in problems, with one module for each suite.

Each module has a dict `PROBLEMS` of factories by name. A factory's keyword arguments are the
problem's parameters. The keys of a problem's `data` are part of stored digests: do not rename them.

The formulas use the symbols of the field. M or `m` is the number of objectives. The *position*
variables decide where on the front a point lies, and the function g of the *distance* variables
decides how far from the front it is. A formula that takes `xp` runs with `jax.numpy` to evaluate
objectives, and with `numpy` to compute reference sets.
"""

from jaxmmo.problems.suites import (
    cmmf,
    distance,
    dtlz,
    engineering,
    idmp,
    mmf,
    mmmop,
    mw,
    rwmmop,
    smmop,
    symmetric,
    wfg,
    zdt,
)

_MULTIMODAL = mmf, symmetric, idmp, distance, mmmop, smmop, cmmf, rwmmop
FACTORIES = {
    name: factory
    for suite in (*_MULTIMODAL, zdt, wfg, dtlz, mw, engineering)
    for name, factory in suite.PROBLEMS.items()
}
"""The factory of every built-in problem, by name."""
