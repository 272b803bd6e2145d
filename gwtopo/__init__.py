"""Find gravitational waves by the topology of spectrogram zeros.

`run` analyses a corpus of events, `search` continuous strain, and `detect` and `denoise` a single
series. The names in ``__init__.pyi`` are public. Everything in the subpackages is internal.
"""

import lazy_loader

__version__ = "0.3.0"

# Importing each name on first use means that ``import gwtopo`` needs neither NumPy nor Numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
