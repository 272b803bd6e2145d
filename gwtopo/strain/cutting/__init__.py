"""Cut a corpus of events from continuous strain."""
