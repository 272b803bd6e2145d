"""Detection and reconstruction for one series, on the same stages as the batch pipeline."""
