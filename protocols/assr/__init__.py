"""The auditory steady-state response."""
