"""The search of release 0.1: volumes that merely coincide. Its searches and settings need it."""
