"""The crash-safe journal, and readers and writers of file formats."""
