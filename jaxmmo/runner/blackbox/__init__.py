"""Runs whose points are evaluated outside JAX: by a black box, or by the user through `AskTell`.

Such evaluations may be expensive. So no point is evaluated twice (unless the function is noisy), no
result is lost when the run is interrupted, and a slow evaluation need not hold up the others.

A run is a sequence of rounds. A round is one `ask` and one `tell` of the algorithm, so for most
algorithms it is one generation. `BlackBoxEvaluator` takes it through four steps:

1. `open_round` asks the algorithm for points, and looks each one up in the log.
2. `take_affordable_points` gives out the points that are new, as far as the budget allows.
3. `record_results` adds their results to the log as they arrive, in any order.
4. `close_round` tells the algorithm the results. It may be called while some are still missing.

Its two subclasses decide who evaluates the points, and when a round is closed.

The log is the record of the run. A checkpoint holds the algorithm's state, and says which rows of
the log that state has been told. Asking is a pure function of the state, so a resumed run proposes
the same points again, and finds their results in the log.

Terms:
    log: The table of all results, in float64 (`results/log.py`). A row is an index into it.
    encoded: In the form that the algorithm searches (see `problems/encoding.py`). Points that are
        called `x` are decoded: they are in the user's variables.
    key: The bytes of an encoded point in the algorithm's precision. Duplicates have equal keys.
    ticket: The identifier of an evaluation. It is the point's key, so duplicates share one
        evaluation. For a noisy function a serial number is added, so that they do not.
    position: A point's index within its generation. A result is told at the position where the
        point was proposed, since some algorithms judge a child by it, as MOEA/D does by subproblem.
    pending: A ticket that has been given out for evaluation, and has no result yet.
    unreported: A row that is in the log, and that the algorithm has not been told yet.
    late: An unreported row that no open round will tell: a result that missed its round, or a
        known point. It is told between rounds, with `context.asked` false.
    recovered: A row that a resumed run has read from the log file, and that the saved state had
        not been told. It waits there until the run proposes its point again.
    known: A point whose result the user gave in `known=`. It costs nothing.
    skipped: A point that was not evaluated, since `precheck=True` found that it breaks a cheap
        constraint. It costs nothing either.
    valid: A row whose objectives and violation are finite, as the algorithm is told them.

An evaluation is therefore first pending, then unreported, and then reported. It is reserved from
the budget during the first two, and counts as spent from the third.

Modules:
    evaluator: The rounds.
    function_evaluator, ask_tell_evaluator: The subclasses for `minimize` and for `AskTell`.
    evaluation_cache: The log, and which points are pending, unreported or recovered.
    replay: Tells the algorithm rows of the log outside a round, and rebuilds its memory.
    log_file, checkpoint_arrays: What is kept on disk.
    scaling: Fits float64 results into the algorithm's precision.
    duplicate_resampling, equality_repair: Two ways in which proposed points may be changed.
"""
