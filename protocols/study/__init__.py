"""Compares measures across conditions and patients."""
