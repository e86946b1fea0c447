"""What several test files share. `plain` holds the NumPy version of each kernel."""
