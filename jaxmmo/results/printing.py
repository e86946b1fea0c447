"""Lays out what `print(result)` and `print(result.choose())` show."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxmmo.results.describing import counted
from jaxmmo.results.modes import Mode

if TYPE_CHECKING:
    from jaxmmo.results.result import Result

_MAX_ENTRIES = 10
"""How many modes or alternatives are listed."""


def _entries(entries: Sequence[tuple[str, str]], total: int) -> list[str]:
    """Two lines for each entry, and a last line that counts those that are left out."""
    lines = [line for first, second in entries for line in (f"  {first}", f"     {second}")]
    return lines + [f"  and {total - len(entries):,} more"] * (total > len(entries))


def _noise_line(standard_error: np.ndarray) -> str:
    """Says that the objectives are means, and how exact they typically are."""
    is_known = np.isfinite(standard_error).all(1)
    if not is_known.any():
        return "The objectives are noisy, with too few samples to give a standard error"
    typical = ", ".join(f"{error:.2g}" for error in np.median(standard_error[is_known], axis=0))
    return f"The objectives are means of noisy samples; their typical standard error is {typical}"


def _mode_lines(modes: Sequence[Mode]) -> list[str]:
    """Counts the modes, and lists the first few."""
    if modes and modes[0]._is_scattered:
        return [
            "No modes stand out: the designs are scattered, with no structure to find",
            f"  {modes[0]._describer.objective_ranges(modes[0].rows)}",
        ]
    heading = counted(len(modes), "mode")
    if len(modes) > 1:
        heading += f", {sum(mode.local for mode in modes)} of them local"
    if not all(mode.sure for mode in modes):
        heading += ". An unsure one may be several modes, or a part of one"
    texts = [mode._lines() for mode in modes[:_MAX_ENTRIES]]
    entries = [(f"{i}: {first}", second) for i, (first, second) in enumerate(texts)]
    return [heading, *_entries(entries, len(modes))]


def result_text(result: "Result") -> str:
    """A line on the runs, any warnings about the answer, and the modes of a single run."""
    runs = f"{counted(result.seeds.size, 'run')} of " if result.seeds.ndim else ""
    lines = [
        f"{result.settings['algorithm']['name']} on {result.problem.name}: {runs}"
        f"{counted(result.evaluations.max(), 'evaluation')}, "
        f"{counted(round(result.mask.sum(-1).mean()), 'solution')}"
    ]
    if early_stops := sorted(set(result.stops.ravel().tolist()) - {"evaluations"}):
        lines[0] += f" ({', '.join(early_stops)})"
    if not np.all(result.feasible):
        lines.append(
            f"Not feasible: the least violating miss by up to {result.violation.max():.3g}"
        )
    if result.standard_error is not None:
        lines.append(_noise_line(result.standard_error[result.mask]))
    if result.seeds.ndim == 0:
        lines += _mode_lines(result.modes())
    return "\n".join(lines)


def pick_text(modes: Sequence[Mode], designs: Sequence[tuple[int, int]]) -> str:
    """The chosen design, and how each alternative differs from it.

    Args:
        modes: The answer's modes.
        designs: The row in `x[mask]` and the mode of the chosen design, and of each alternative.
    """
    describer, ((chosen, _), *others) = modes[0]._describer, designs

    def heading(row: int, mode: int) -> str:
        return f"mode {mode}{' (local)' * modes[mode].local}: {describer.objective_values(row)}"

    lines = [f"Chosen from {heading(*designs[0])}", f"     {describer.design(chosen)}"]
    if not others:
        return "\n".join([*lines, "No other design reaches this trade-off"])
    reach = (
        "reaches this trade-off, and differs"
        if len(others) == 1
        else "reach this trade-off, and differ"
    )
    lines.append(f"{counted(len(others), 'other design')} {reach} as follows")
    entries = [
        (heading(row, mode), describer.differences(row, chosen))
        for row, mode in others[:_MAX_ENTRIES]
    ]
    return "\n".join(lines + _entries(entries, len(others)))
