"""Defaults that the command line shows without importing the code that uses them."""

PRESET = "g2net"
SEARCH_PRESET = "search"
COINCIDENT_PRESET = "search-coincident"
SEARCH_PRESETS = (SEARCH_PRESET, COINCIDENT_PRESET)
CHUNK_SIZE = 512
