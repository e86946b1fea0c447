"""Archives: sets of solutions that an algorithm keeps in addition to its population."""
