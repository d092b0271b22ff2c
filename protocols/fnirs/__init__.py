"""Hearing from the haemodynamic response, measured by near-infrared light."""
