"""Single recordings of any kind, such as audio and EEG."""
