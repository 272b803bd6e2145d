"""Defaults that the command line shows without importing the code that uses them."""

PRESET = "g2net"
ANY_TIME_PRESET = "transient"  #: takes its place where that would miss a corpus's signals
SEARCH_PRESET = "search"
SEARCH_PRESETS = (SEARCH_PRESET, "search-binaries")
CHUNK_SIZE = 512
FOLDS = 5  #: of a classifier's cross-validation
