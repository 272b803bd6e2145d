"""The Bayes factor of a binary. It uses templates and no topology, and marks the limit."""
