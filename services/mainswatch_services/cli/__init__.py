"""The `mainswatch` command: the only place that wires things together."""
