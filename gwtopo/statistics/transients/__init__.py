"""Signals of unknown shape: a volume in one detector supplies a waveform for the others.

Such a volume is called a *seed*. Complex series here have ``E|z|^2 = 1`` in noise, so a signal's
energy is half its squared SNR. Events of `gwtopo run` and chunks of `gwtopo search` both come here.
"""
