"""What gwtopo stores itself: the folder of a run or a search, and its older formats."""
