"""Statistics and stopping rules that several protocols share."""
