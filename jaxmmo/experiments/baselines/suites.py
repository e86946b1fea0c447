"""The multimodal suites, each with the population and budget at which its baselines were run."""

from jaxmmo import problems
from jaxmmo.base import checks
from jaxmmo.experiments.papers.protocols import HREA_EPSILON, Row, li_rows

_PREFIXES = "MMF", "IDMP", "IDMP_e", "MMMOP", "CMMF", "SMMOP", "RWMMOP"
PROTOCOLS = {
    **dict.fromkeys(
        _PREFIXES[:3], "100 D solutions and 5,000 D evaluations, as in Li et al. (2023)"
    ),
    **dict.fromkeys(_PREFIXES[3:5], "100 D solutions and 5,000 D evaluations, the rule of MMF"),
    "SMMOP": "100 variables, 500 solutions and 250,000 evaluations, as in Tian et al. (2021)",
    "RWMMOP": "100 solutions and 5,000 D evaluations up to 50,000, as its authors do",
}


def named(suite: str) -> str:
    return checks.choice("suite", suite, PROTOCOLS)


def rows(suite: str) -> list[Row]:
    if suite in _PREFIXES[:3]:
        return [row for row in li_rows() if _suite_of(row.label) == suite]
    found = []
    for problem in (problems.get(name) for name in problems.names() if _suite_of(name) == suite):
        size = {"SMMOP": 500, "RWMMOP": 100}.get(suite, 100 * problem.n_var)
        budget = 250_000 if suite == "SMMOP" else min(5000 * problem.n_var, 50_000)
        found.append(Row(suite, problem, size, budget, 0.1))
    return found


def _suite_of(name: str) -> str | None:
    if name.startswith("IDMP") and name.endswith("_e"):
        return "IDMP_e"
    return next((prefix for prefix in _PREFIXES if name.startswith(prefix)), None)


def metrics(suite: str) -> tuple[str, ...]:
    """The Pareto sets of RWMMOP are not known."""
    return ("hypervolume",) if suite == "RWMMOP" else ("igdx", "igd", "hypervolume")


def epsilon_note(suite: str) -> str:
    """The values of ε, which decide whether an algorithm keeps a problem's local subsets."""
    labels: dict[float, list[str]] = {}
    for row in rows(suite):
        labels.setdefault(row.epsilon, []).append(row.label)
    usual, *others = sorted(labels, key=lambda epsilon: -len(labels[epsilon]))
    exceptions = "".join(f"{e:g} on {', '.join(labels[e])}, and " for e in others)
    values = f"{exceptions}{usual:g} on {'the other problems' if others else 'every problem'}"
    hrea = f" HREA's is at least {HREA_EPSILON:g}." * (min(labels) < HREA_EPSILON)
    return f"The baselines that have an ε (Atlas, CoMMEA and HREA) ran with ε = {values}.{hrea}"
