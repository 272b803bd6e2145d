"""Matplotlib figures. Nothing here writes a file."""
