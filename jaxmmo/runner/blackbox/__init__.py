"""Runs whose points are evaluated outside JAX: by a black box, or through `AskTell`."""
