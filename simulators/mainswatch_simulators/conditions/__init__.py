"""The conditions of real networks, by name."""
