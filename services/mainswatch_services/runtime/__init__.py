"""Settings, health, metrics and shutdown, for every service."""
