"""The built-in problems, a file for each suite."""

from jaxmmo.problems.suites import distance, idmp, mmf, scalable, symmetric, zdt

FACTORIES = {
    name: factory
    for suite in (mmf, symmetric, idmp, distance, zdt, scalable)
    for name, factory in suite.PROBLEMS.items()
}
