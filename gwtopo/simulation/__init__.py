"""Simulated corpora that resemble G2Net: LAL waveforms in noise of its measured spectrum."""
