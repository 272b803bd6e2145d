"""The Bayes factor of a binary and the matched filter, which use templates and no topology."""
