"""The noise of continuous detector strain."""
