"""Sounds, scaled so that calibration can give each its level."""
