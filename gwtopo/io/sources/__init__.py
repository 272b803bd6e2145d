"""The sources that a user brings to be injected: tables of them, and their own waveforms."""
