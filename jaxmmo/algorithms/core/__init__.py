"""What the algorithms share: the interface, the steps of a run, and the common base classes."""
