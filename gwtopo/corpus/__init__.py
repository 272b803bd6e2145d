"""A run over a corpus of short events, from its files to its table."""
