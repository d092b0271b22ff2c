"""The frequency-following response to speech."""
