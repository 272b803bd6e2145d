"""From points to holes: triangulation, persistence tree, volumes and their energies."""
