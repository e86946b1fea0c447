"""Counts what the runner does: the batches that it runs, and the programs that it compiles."""

from jaxmmo.runner import joined, program_cache


def batches_run(monkeypatch):
    """A list that gains the number of runs of each batch that a sweep, study or tuning runs."""
    sizes, execute = [], joined.execute_fitted
    monkeypatch.setattr(
        joined,
        "execute_fitted",
        lambda batch, *rest: (sizes.append(len(batch)), execute(batch, *rest)),
    )
    return sizes


def programs_compiled(monkeypatch):
    """A list that gains an entry for each set of programs that the cache did not have."""
    keys, put = [], program_cache.CACHE.put
    monkeypatch.setattr(program_cache.CACHE, "put", lambda k, v: (keys.append(k), put(k, v))[1])
    return keys
