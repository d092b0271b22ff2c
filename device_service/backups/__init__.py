"""Backups of a data folder, and restoring from them."""
