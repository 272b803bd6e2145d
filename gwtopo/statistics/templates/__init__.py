"""Banks of binaries' waveforms, their SNR series, and the Bayes factor that sums over them."""
