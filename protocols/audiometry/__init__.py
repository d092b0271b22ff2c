"""Behavioural thresholds, with a response button."""
