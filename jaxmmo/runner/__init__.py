"""Carries out runs: `minimize`, `AskTell`, and what sweeps and studies share with them.

A call goes through these modules in turn:

1. `arguments` checks what the user gave. It makes a `Job`, which has the limits and what to record.
   A `Batch` lists the runs: every seed of every configuration.
2. `execute` splits the batch into chunks of runs, and gives each chunk an `Evaluator` and a `Loop`.
3. The `Loop` advances the evaluator until the runs stop. It handles the history, the callback,
   progress and checkpoints, and writes each run's outcome into the `RunRecords`.
4. `assembly` makes a `Result` from the records, and `result_warnings` says what is doubtful in it.

There are two kinds of evaluator. `compiled/` is for JAX problems, and `blackbox/` is for any other
function and for `AskTell`. `program_cache` and `stored_programs` keep their compiled programs, in
memory and on disk. Beside them, `known/` reads points that are evaluated already, `checkpoints/`
stores runs, and `identity/` recognises whether stored work came from the same settings and code.
"""
