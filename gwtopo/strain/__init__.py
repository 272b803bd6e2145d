"""Search continuous strain: whiten, scan, find coincidences, and rank them by false-alarm rate."""
