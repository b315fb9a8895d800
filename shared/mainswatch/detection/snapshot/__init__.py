"""The detector's state as bytes."""
