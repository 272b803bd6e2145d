"""Text tables as people save them, read by what their columns are."""
