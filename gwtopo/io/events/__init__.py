"""Corpora of events, in every container, and their labels."""
