"""What every package may use: limits, defaults, files, caches, compiling and finding GPUs."""
