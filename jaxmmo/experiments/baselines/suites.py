"""The multimodal suites, with the population sizes and budgets at which the baselines were run."""

from collections.abc import Container

from jaxmmo import problems
from jaxmmo.base import checks
from jaxmmo.experiments.papers.protocols import HREA_EPSILON, Protocol, li_protocols

_PREFIXES = "MMF", "IDMP", "IDMP_e", "MMMOP", "CMMF", "SMMOP", "RWMMOP"
"""The names of the suites. The first three use the protocols of Li et al. (2023)."""
DESCRIPTIONS = {
    **dict.fromkeys(
        _PREFIXES[:3], "100 D solutions and 5,000 D evaluations, as in Li et al. (2023)"
    ),
    **dict.fromkeys(_PREFIXES[3:5], "100 D solutions and 5,000 D evaluations, the rule of MMF"),
    "SMMOP": "100 variables, 500 solutions and 250,000 evaluations, as in Tian et al. (2021)",
    "RWMMOP": "100 solutions and 5,000 D evaluations up to 50,000, as its authors do",
}
"""Each suite's protocol in words, where D is the number of variables."""


def canonical_name(suite: str) -> str:
    """The suite's name as it is spelt here. An unknown name raises `InputError`."""
    return checks.choice("suite", suite, DESCRIPTIONS)


def protocols(suite: str) -> list[Protocol]:
    """Each problem of the suite, with its population size, budget and ε."""
    if suite in _PREFIXES[:3]:
        return [protocol for protocol in li_protocols() if _suite_of(protocol.label) == suite]
    result = []
    for problem in (problems.get(name) for name in problems.names() if _suite_of(name) == suite):
        size = {"SMMOP": 500, "RWMMOP": 100}.get(suite, 100 * problem.n_var)
        budget = 250_000 if suite == "SMMOP" else min(5000 * problem.n_var, 50_000)
        result.append(Protocol(suite, problem, size, budget, 0.1))
    return result


def _suite_of(name: str) -> str | None:
    if name.startswith("IDMP") and name.endswith("_e"):
        return "IDMP_e"
    return next((prefix for prefix in _PREFIXES if name.startswith(prefix)), None)


def metrics(suite: str) -> tuple[str, ...]:
    """The suite's metrics. RWMMOP has only the hypervolume, as its Pareto sets are not known."""
    if suite == "RWMMOP":
        return ("hypervolume",)
    return "igdx", "igd", "hypervolume", "igd_plus", "inverse_psp"


def epsilon_note(suite: str, shown: Container[str] | None = None) -> str:
    """A sentence that gives the ε of each problem, which decides which local subsets are kept.

    `shown` has the labels of the problems to mention. The default is all of them.
    """
    labels: dict[float, list[str]] = {}
    for protocol in protocols(suite):
        if shown is None or protocol.label in shown:
            labels.setdefault(protocol.epsilon, []).append(protocol.label)
    usual, *others = sorted(labels, key=lambda epsilon: -len(labels[epsilon]))
    exceptions = "".join(f"{e:g} on {', '.join(labels[e])}, and " for e in others)
    values = f"{exceptions}{usual:g} on {'the other problems' if others else 'every problem'}"
    hrea = f" HREA's is at least {HREA_EPSILON:g}." * (min(labels) < HREA_EPSILON)
    return f"The baselines that have an ε (Atlas, CoMMEA and HREA) ran with ε = {values}.{hrea}"
