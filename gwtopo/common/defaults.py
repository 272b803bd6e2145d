"""Defaults that the command line shows without importing the code that uses them."""

PRESET = "g2net"
SEARCH_PRESET = "search"
SEARCH_PRESETS = (SEARCH_PRESET,)
CHUNK_SIZE = 512
