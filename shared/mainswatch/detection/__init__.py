"""Noticing leaks and faulty sensors in a stream of readings."""
