"""From parts to a trustworthy test: set-up, calibration and the daily check."""
