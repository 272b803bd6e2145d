"""The CPU's spectral stage for short events, which it takes eight at a time.

A *pack* is eight events that lie side by side in the lanes of the vector unit (see
`gwtopo.common.compiled.lanes`). Every step is the same for each of them, so no lane is idle,
however short or odd the length of a transform. No lane affects another, so an event's result does
not depend on its batch. Up to rounding, the results are those of `views` and `correlation`.
"""
