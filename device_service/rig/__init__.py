"""Sound out, signals in, and the calibration and clocks between them."""
