"""Learning what is normal: calibration, daily and weekly patterns, and noise."""
