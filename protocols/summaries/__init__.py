"""The sentences with which any protocol's summary names ear, sound and level."""
