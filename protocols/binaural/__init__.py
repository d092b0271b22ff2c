"""Middle-latency responses to tones in and out of phase between the ears."""
