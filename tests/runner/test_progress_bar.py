"""The lines of progress that are printed when there is no terminal."""

from jaxmmo.runner import progress_bar


def test_compiling_does_not_count_towards_the_time_left(monkeypatch, capsys):
    """The rate is measured from the first report of progress."""
    clock = iter([0, 11, 12, 14])
    monkeypatch.setattr(progress_bar, "time", type("Clock", (), {"monotonic": clock.__next__}))
    log = progress_bar.PlainProgress("run", 1)
    for amount in (0.0002, 0.2, 0.4):
        log.advance(amount)
    assert capsys.readouterr().err == "run: 60%, about 2 s left\n"
