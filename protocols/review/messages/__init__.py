"""A package, so that these files are no part of a protocol's hash."""
