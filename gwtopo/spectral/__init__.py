"""From strain to spectrogram zeros: noise spectra, whitening, the STFT and its back ends."""
