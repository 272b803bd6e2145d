"""The noise of one series."""
