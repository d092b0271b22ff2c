"""Cortical responses of awake patients."""
