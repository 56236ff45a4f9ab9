"""Studies of a solved market."""
