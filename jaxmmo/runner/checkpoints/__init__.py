"""Saving runs as they go, and resuming them."""
