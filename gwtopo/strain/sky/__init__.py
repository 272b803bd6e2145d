"""A search and the sky.

`direction` aims a search at one part of it. `locate` gives a trigger's `posterior` over all of it:
`modes` and `polarisations` say what the signal may be, and `likelihood` how well each direction
then explains the detectors' strain.
"""
