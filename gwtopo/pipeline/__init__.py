"""Batch runs: configuration, the plan of chunks, the stages, and the run folder."""
