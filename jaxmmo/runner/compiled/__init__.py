"""The evaluator for JAX problems, which are compiled together with the algorithm."""
