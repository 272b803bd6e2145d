"""Search continuous strain: whiten it, find triggers, and rank them by false-alarm rate."""
