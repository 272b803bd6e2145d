"""The default search: seeds followed up in the other detectors, and ranked by their rarity."""
