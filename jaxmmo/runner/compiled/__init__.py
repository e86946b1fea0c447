"""The evaluators for JAX problems.

Usually the function is compiled together with the algorithm. `layout` says how the runs of one call
are spread over devices, and `programs` compiles a run for a layout. `compiled_evaluator` chooses
the layout that fits the memory, and calls the programs.

For a short call on a user's function, `separate_evaluator` compiles the two apart.
"""
