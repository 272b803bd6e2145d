"""Reading and writing the files that users bring: events, labels and noise spectra."""
