"""Read and write users' files: events, recordings, strain, labels, settings and noise curves."""
