"""Which sensor sees which pipe's failure."""
