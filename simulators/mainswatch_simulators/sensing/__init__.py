"""What sensors read of the true network."""
