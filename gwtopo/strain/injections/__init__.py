"""Search the same strain again with simulated signals in it, to measure the sensitivity."""
