"""The noise of a corpus of short events."""
