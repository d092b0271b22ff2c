"""What to play and how to decide. No hardware, clock, thread or database."""
