"""The built-in problems, a file for each suite."""

from jaxmmo.problems.suites import distance, dtlz, engineering, idmp, mmf, mw, symmetric, wfg, zdt

FACTORIES = {
    name: factory
    for suite in (mmf, symmetric, idmp, distance, zdt, wfg, dtlz, mw, engineering)
    for name, factory in suite.PROBLEMS.items()
}
