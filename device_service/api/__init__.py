"""The HTTP service: the typed API under `/api/v1`, and the kiosk's files."""
