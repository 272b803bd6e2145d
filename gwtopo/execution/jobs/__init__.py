"""Jobs for batch systems: cluster files, their scripts, and submitting them."""
