"""Whitening one segment."""

import numpy as np

from gwtopo.strain.noise.whitening import whiten_segment


def test_a_loud_tone_is_no_sign_of_upsampling():
    time = np.arange(64 * 1024) / 1024
    tone = 50 * np.cos(2 * np.pi * 150 * time) * np.exp(-(((time - 18) / 9) ** 8))
    strain = np.random.default_rng(0).standard_normal(len(time)) + tone
    assert whiten_segment(strain.reshape(64, -1), 1024, (18, 24), 0).live.all()
