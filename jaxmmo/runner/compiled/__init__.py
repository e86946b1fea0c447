"""The evaluator for JAX problems, which are compiled together with the algorithm.

`layout` says how the runs of one call are spread over devices, and `programs` compiles a run for a
layout. `compiled_evaluator` chooses the layout that fits the memory, and calls the programs.
"""
