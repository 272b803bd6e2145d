"""A stand-in for CuPy whose device takes no time, so that only the host's work is left.

A small batch, such as a probe's, is computed by the tests' stand-in, which runs the real kernels,
and its downloads are recorded. A larger one gets copies of the last recording. So its values are
another batch's, but the host does all that it would for a real GPU: it reads, fills the upload,
makes every launch, and turns what comes back into rows. The recording leaves out the last event,
which in a probe is loud in every detector, and would pass for a glitch. So no glitch is taken out.

If INSTANT_GPU_LOG names a file, each download of a larger batch adds its size to it, as a line.
"""

import importlib.util
import math
import os
import threading
import weakref
from pathlib import Path
from types import SimpleNamespace

import numpy as np

_LARGEST_COMPUTED = 8  # events

_spec = importlib.util.spec_from_file_location(
    "strict_cupy", Path(__file__).parents[2] / "tests/gpu/standin/cupy/__init__.py"
)
_strict = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(_strict)
_strict.device.capacity = _strict.device.reported = 80 * 10**9

cuda = _strict.cuda
asarray = _strict.asarray
get_default_memory_pool = _strict.get_default_memory_pool

_recording = []
_log = Path(os.environ.get("INSTANT_GPU_LOG", os.devnull)).open("a")  # noqa: SIM115 - to the end


class _PinnedPool:
    """Like CuPy's, it hands out a block again once nothing uses it, and rounds sizes up."""

    def __init__(self):
        self._free = {}

    def allocate(self, size):
        size = 1 << max(size - 1, 511).bit_length()
        blocks = self._free.setdefault(size, [])
        try:
            block = blocks.pop()
        except IndexError:
            block = np.empty(size, np.uint8)
        lent = block[:]
        weakref.finalize(lent, blocks.append, block)
        return memoryview(lent)


cuda.alloc_pinned_memory = _PinnedPool().allocate


class _Batch(threading.local):
    """The batch that this thread is passing through the device."""

    is_replayed = False
    events = 1
    downloads = 1  # as if one had just ended


_batch = _Batch()


class _Unfilled:
    """A device array of a replayed batch. It has a shape, but no memory."""

    def __init__(self, shape, dtype):
        self.shape = shape if isinstance(shape, tuple) else (shape,)
        self.size = math.prod(self.shape)
        self.dtype = np.dtype(dtype)

    def __getitem__(self, rows):
        return _Unfilled((len(range(self.shape[0])[rows]), *self.shape[1:]), self.dtype)

    def set(self, array):
        pass

    def get(self, out, blocking):
        recorded = _recording[_batch.downloads]
        if len(recorded) < len(out):
            recorded = _recording[_batch.downloads] = np.resize(recorded, out.shape)
        out[...] = recorded[: len(out)]
        _batch.downloads += 1
        print(out.nbytes, file=_log, flush=True)


def _record(array, out=None, blocking=True):
    if out is None:
        return array._values.copy()
    out[...] = array._values
    _recording[_batch.downloads :] = [out[: len(out) - len(out) // max(_batch.events, 2)].copy()]
    _batch.downloads += 1
    return out


_strict.ndarray.get = _record


def empty(shape, dtype):
    """Downloads end a batch, so the next array is the strain of another."""
    if _batch.downloads:
        _batch.events = shape[0] if isinstance(shape, tuple) else 1
        _batch.is_replayed = _batch.events > _LARGEST_COMPUTED
        _batch.downloads = 0
    return _Unfilled(shape, dtype) if _batch.is_replayed else _strict.empty(shape, dtype)


def _transform(name):
    def transform(array, **options):
        if not _batch.is_replayed:
            return getattr(_strict.fft, name)(array, **options)
        length = options.get("n", array.shape[-1])
        return _Unfilled(
            (*array.shape[:-1], length // 2 + 1 if name == "rfft" else length), complex
        )

    return transform


fft = SimpleNamespace(**{name: _transform(name) for name in ("rfft", "irfft", "fft", "ifft")})
fft.config = _strict.fft.config


class RawModule(_strict.RawModule):
    def get_function(self, name):
        return (lambda *_: None) if _batch.is_replayed else super().get_function(name)
