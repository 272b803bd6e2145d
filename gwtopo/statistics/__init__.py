"""From volumes to decisions: statistics, and their p-values against a Monte Carlo null."""
