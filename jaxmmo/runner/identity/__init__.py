"""What identifies a run, so that stored work is reused only by code that computes the same."""
