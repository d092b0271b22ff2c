"""Static pages of the kiosk: a client of the public API and nothing else."""
