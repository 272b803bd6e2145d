"""A search and the sky.

`direction` aims a search at one part of it. `locate` gives a trigger's `posterior` over all of it:
`modes` says which waveforms the signal may have, and `likelihood` how well each direction explains
the detectors' strain along those.
"""
