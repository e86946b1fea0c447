"""The statistical tests with which algorithms are compared. All samples are costs: lower
is better."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike
from scipy import stats

SIGNIFICANCE_LEVEL = 0.05
Sample = Sequence[float] | Float[np.ndarray, " run"]


def rank_sum(sample: Sample, baseline: Sample) -> tuple[float, bool]:
    """Wilcoxon's rank-sum test of a sample against the baseline.

    Returns the two-sided p-value, corrected for ties, and whether the sample has the lower ranks.
    """
    if len({*sample, *baseline}) == 1:
        return 1.0, False
    u, p = stats.mannwhitneyu(sample, baseline)
    return float(p), bool(u < len(sample) * len(baseline) / 2)


def signed_rank(sample: Sample, baseline: Sample) -> tuple[float, bool]:
    """Wilcoxon's signed-rank test of a sample against the baseline, with which it is paired.

    Returns the two-sided p-value, and whether the sample has the lower ranks. Ties are left out.
    """
    differences = np.subtract(sample, baseline)
    if not (differences := differences[differences != 0]).size:
        return 1.0, False
    signed_ranks = np.sign(differences) * stats.rankdata(np.abs(differences))
    return float(stats.wilcoxon(differences).pvalue), bool(signed_ranks.sum() < 0)


def holm(p: Sequence[float]) -> np.ndarray:
    """Adjusts p-values for multiple comparisons, by Holm's step-down method."""
    order, adjusted = np.argsort(p), np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(np.take(p, order) * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1)


def marks(samples: Sequence[Sample], baseline: Sample, correct: bool = False) -> list[str]:
    """For each sample: + if it is significantly better than the baseline, − if worse, else ≈.

    With `correct`, the p-values are first adjusted by Holm's method.
    """
    tests = [rank_sum(sample, baseline) for sample in samples]
    p = [p for p, _ in tests]
    return [
        "≈" if not p_value < SIGNIFICANCE_LEVEL else "+" if better else "−"
        for p_value, (_, better) in zip(holm(p) if correct and p else p, tests, strict=True)
    ]


def friedman(costs: ArrayLike) -> tuple[np.ndarray, float]:
    """Friedman's test, on a table with a row for each problem and a column for each algorithm.

    Returns the mean rank of each algorithm, and the p-value corrected for ties.
    """
    ranks = stats.rankdata(costs, axis=1)
    n, k = ranks.shape
    spread = ((ranks - (k + 1) / 2) ** 2).sum()
    if spread == 0:
        return ranks.mean(0), 1.0
    statistic = (k - 1) * ((ranks.sum(0) - n * (k + 1) / 2) ** 2).sum() / spread
    return ranks.mean(0), float(stats.chi2.sf(statistic, k - 1))


def critical_difference(algorithms: int, problems: int) -> float:
    """The difference of mean ranks above which Nemenyi's test is significant (Demšar 2006)."""
    if algorithms < 2:
        return np.inf
    q = stats.studentized_range.ppf(1 - SIGNIFICANCE_LEVEL, algorithms, np.inf) / np.sqrt(2)
    return float(q * np.sqrt(algorithms * (algorithms + 1) / (6 * problems)))
