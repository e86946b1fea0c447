"""The arrays that a checkpoint keeps for a black-box run, beside the algorithm's state.

Their names are part of the stored format, and must not change:

    log/counts: The size of the log, the duplicates in a row, and the skipped points in a row.
    log/unseen: The rows of the log that the state had not been told.
    log/corrections: How many times known points had been corrected.
    scaling/*: The fields of the `Scaling`.
    surface/*: The samples of the `EqualityRepair`.
    pending/*: Only in format 1, which had no log: the results of the round that was open.

Older formats lack some of them. Here the arrays are those of one run, with no leading axis.
"""

import numpy as np

from jaxmmo.base.files import with_prefix
from jaxmmo.problems.black_box_outputs import Outputs
from jaxmmo.results.log import EVALUATED
from jaxmmo.runner.batch import Arrays
from jaxmmo.runner.blackbox.equality_repair import EqualityRepair
from jaxmmo.runner.blackbox.evaluation_cache import EvaluationCache
from jaxmmo.runner.blackbox.scaling import Scaling


def to_arrays(
    cache: EvaluationCache, repair: EqualityRepair, duplicates_in_a_row: int, skipped_in_a_row: int
) -> Arrays:
    """The arrays to store. The rows of the log are not among them: those are in the log file."""
    return {
        "log/counts": np.array([cache.log.size, duplicates_in_a_row, skipped_in_a_row]),
        "log/unseen": np.array(list(cache.unreported_and_recovered), int),
        "log/corrections": np.array(cache.log.corrections),
        **{f"scaling/{name}": values for name, values in cache.scaling._asdict().items()},
        **{f"surface/{name}": samples for name, samples in repair.samples.items()},
    }


def restore(stored: Arrays, cache: EvaluationCache, repair: EqualityRepair) -> tuple[int, int]:
    """Fills `cache` and `repair` from the stored arrays and the log file.

    `stored` is empty if no state was saved, and the log file is read even then. Returns the
    duplicates in a row and the skipped points in a row.
    """
    log_size, duplicates, skipped = stored.get("log/counts", np.zeros(3, int)).tolist()
    repair.samples |= with_prefix(stored, "surface/")
    if scaling := with_prefix(stored, "scaling/"):
        cache.scaling = Scaling(**scaling)
    if cache.log_file:
        cache.load_log(log_size, stored.get("log/unseen", np.zeros(0, int)).tolist())
    return duplicates, skipped


def predates_a_correction(stored: Arrays, cache: EvaluationCache) -> bool:
    """Whether a known point has been corrected since the state was saved."""
    return bool(cache.log.corrections > stored.get("log/corrections", 0))


def has_format_1_results(stored: Arrays, cache: EvaluationCache) -> bool:
    """Whether the checkpoint holds results of an open round that no log has taken in yet."""
    return "pending/done" in stored and not cache.log.size


def recover_format_1_results(stored: Arrays, cache: EvaluationCache, x: np.ndarray) -> None:
    """Adds those results to the log as recovered rows. `x` holds the points of that round."""
    done = stored["pending/done"]
    if done.any():
        no_constraints = np.empty((done.sum(), 0))
        f, violation = stored["pending/f"][done], stored["pending/violation"][done, 0]
        outputs = Outputs(f, no_constraints, no_constraints, violation)
        rows = cache.append(x[done], outputs, EVALUATED, np.nan)
        cache.index_resumed_rows(np.array(rows), set(rows))
