"""The auditory brainstem response."""
