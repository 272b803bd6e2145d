"""The settings of a run: its preset, the user's changes, and what the corpus itself says."""
