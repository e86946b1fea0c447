"""Looking up the extras of points in a growing log."""

import numpy as np

from jaxmmo.problems.black_box_outputs import Outputs
from jaxmmo.results.log import Log


def test_the_extras_of_an_answer_are_found_without_reading_the_whole_log_again():
    """Each row is looked at once, and an earlier copy does not see later rows."""

    class Counting(dict):
        def __contains__(self, row):
            looks.append(row)
            return super().__contains__(row)

    looks, log, copies = [], Log(1, 1), []
    log.extras = Counting()
    for i in range(200):
        log.add(
            np.array([[i % 150.0]]),
            Outputs.failed(1, 1, None)._replace(extras={0: {"i": i}}),
            0,
            0,
            0,
        )
        copies.append(log.snapshot())
        assert copies[-1].extras_at([[0], [i % 150]]) == [{"i": i // 150 * 150}, {"i": i}]
    assert len(looks) == 200 and copies[9].extras_at([[0], [99]]) == [{"i": 0}, {}]
