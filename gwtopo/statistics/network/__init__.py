"""Coherent evidence from a network of detectors, for any waveform that has been correlated."""
