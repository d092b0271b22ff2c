"""What follows in a result when a person marks a wave, calls a level or sets a threshold."""
