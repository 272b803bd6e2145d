"""One event's path, from its settings and noise model through the stages to its null."""
