"""What a run gives: `Result` and its file, modes, pictures and polish."""
