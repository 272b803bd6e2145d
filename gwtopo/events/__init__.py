"""A run: from a corpus of short events to its table, by way of a noise model and a null."""
