"""The lines of progress that are printed when there is no terminal, and the notice of compiling."""

import math
import time

from jaxmmo.runner import progress_bar


def test_compiling_does_not_count_towards_the_time_left(monkeypatch, capsys):
    """The rate is measured from the first report of progress."""
    clock = iter([0, 11, 12, 14])
    monkeypatch.setattr(progress_bar, "time", type("Clock", (), {"monotonic": clock.__next__}))
    log = progress_bar.PlainProgress("run", 1)
    for amount in (0.0002, 0.2, 0.4):
        log.advance(amount)
    assert capsys.readouterr().err == "run: 60%, about 2 s left\n"


def test_a_long_wait_says_once_that_it_is_compiling(monkeypatch, caplog):
    """The first block is short, and the others begin just before the two seconds are up."""
    monkeypatch.setattr(progress_bar, "_noticed_at", -math.inf)
    counts = []
    for seconds_so_far in (0, 1.999, 1.999):
        with progress_bar.compile_notice(seconds_so_far):
            time.sleep(0.2)
        counts.append(caplog.text.count("is compiling"))
    assert counts == [0, 1, 1]
