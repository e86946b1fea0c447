"""The lowest layer: frozen pytrees, tracing, digests, argument checks, files and worker processes.

Worker processes import this package, so this file must not import JAX.
"""
