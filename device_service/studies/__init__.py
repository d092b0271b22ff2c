"""Gathers the rows of a study, from a table or from stored tests."""
