"""A strict stand-in for the part of CuPy that gwtopo uses. It runs the real kernels on the CPU.

Device arrays never turn into NumPy's by themselves, new memory holds garbage, and each allocation
has guard bytes. Launch arguments are checked against the kernel's declaration in the source.
"""

import ctypes
import functools
import hashlib
import os
import re
import subprocess
import tempfile
import threading
import weakref
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import scipy.fft

GUARD = 256
C_TYPES = {
    "double": np.float64,
    "float": np.float32,
    "int": np.int32,
    "unsigned short": np.uint16,
    "Complex": np.complex64,
}

device = SimpleNamespace()
_one_at_a_time = threading.Lock()


def reset():
    """The device's settings, which tests change, and the record of calls."""
    vars(device).update(backwards=False, capacity=2**32, reported=2**32, status=0, calls=[])
    device.memory = weakref.WeakValueDictionary()


reset()


def _api(name):
    def decorate(function):
        @functools.wraps(function)
        def recorded(*args, **kwargs):
            device.calls.append((name, len(args), tuple(kwargs)))
            return function(*args, **kwargs)

        return recorded

    return decorate


class ndarray:
    def __init__(self, values, block):
        self._values, self._block = values, block
        self.shape, self.size, self.dtype = values.shape, values.size, values.dtype

    def __array__(self, *args, **kwargs):
        raise TypeError("implicit conversion to a NumPy array is not allowed")

    def __bool__(self):
        raise TypeError("reading a device value would synchronise")

    def __getitem__(self, key):
        assert isinstance(key, slice)
        return ndarray(self._values[key], self._block)

    @_api("ndarray.view")
    def view(self, dtype):
        return ndarray(self._values.view(dtype), self._block)


def _allocate(shape, dtype):
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    if size + sum(block.size for block in device.memory.values()) > device.capacity:
        raise MemoryError("out of memory")  # CuPy's OutOfMemoryError is one
    block = np.full(size + 2 * GUARD, 0xFF, np.uint8)  # NaN, or -1
    device.memory[id(block)] = block
    return ndarray(block[GUARD:-GUARD].view(dtype).reshape(shape), block)


def _holding(values):
    array = _allocate(values.shape, values.dtype)
    array._values[...] = values
    return array


empty = _api("empty")(_allocate)


@_api("asarray")
def asarray(a):
    assert isinstance(a, np.ndarray)
    assert a.flags.c_contiguous, "CuPy would keep this order, and kernels assume C's"
    return _holding(a)


@_api("asnumpy")
def asnumpy(a):
    return a._values.copy()


def _transform(name):
    def transform(a, **options):
        assert a.dtype in (np.float32, np.complex64)
        return _holding(getattr(scipy.fft, name)(a._values, **options))

    return _api(f"fft.{name}")(transform)


def _namespace(prefix, **functions):
    return SimpleNamespace(**{k: _api(f"{prefix}.{k}")(f) for k, f in functions.items()})


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"CUDA error {status}")
        self.status = status


def _device_count():
    if device.status:
        raise CUDARuntimeError(device.status)
    return len(os.environ.get("CUDA_VISIBLE_DEVICES", "0").split(","))


_plans = _namespace("fft.PlanCache", clear=lambda _: None)
_pool = _namespace("cuda.MemoryPool", free_bytes=lambda _: 0, free_all_blocks=lambda _: None)
get_default_memory_pool = _api("get_default_memory_pool")(type("MemoryPool", (), vars(_pool)))
fft = SimpleNamespace(**{name: _transform(name) for name in ("rfft", "fft", "ifft")})
fft.config = _namespace("fft.config", get_plan_cache=lambda: type("Plans", (), vars(_plans))())
cuda = SimpleNamespace(
    runtime=_namespace(
        "cuda.runtime",
        getDeviceCount=_device_count,
        getDevice=lambda: 0,
        getDeviceProperties=lambda device: {"name": b"Stand-in"},
        memGetInfo=lambda: (device.reported, device.reported),
    )
)
cuda.runtime.CUDARuntimeError = CUDARuntimeError


def declarations(code):
    """Per kernel: its parameters as (dtype, is a pointer), and whether it meets a barrier."""
    found = {}
    for name, listed, body in re.findall(r"__global__ void (\w+)\((.*?)\) {(.*?)\n}", code, re.S):
        kinds = [re.fullmatch(r"(?:const )?(.*?)(\*?) \w+", p.strip()) for p in listed.split(",")]
        cooperative = bool(re.search("sum_before|block_maximum|__syncthreads", body))
        found[name] = [(C_TYPES[kind[1]], bool(kind[2])) for kind in kinds], cooperative
    return found


@functools.cache
def _library(code):
    exports = "".join(f"EXPORT({name})\n" for name in declarations(code))
    unit = f"{Path(__file__).with_name('threads.h').read_text()}\n{code}\n{exports}"
    flags = ["-std=c++17", "-O1", "-shared", "-fPIC", "-U_FORTIFY_SOURCE", "-fno-gnu-unique"]
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/{hashlib.sha256(unit.encode()).hexdigest()}.so"
        subprocess.run(["g++", *flags, "-xc++", "-", "-o", path], input=unit.encode(), check=True)
        return ctypes.CDLL(path)


class RawModule:
    @_api("RawModule.__init__")
    def __init__(self, *, code, options):
        assert isinstance(options, tuple)
        self._code, self._declared = code, declarations(code)

    @_api("RawModule.get_function")
    def get_function(self, name):
        return RawKernel(getattr(_library(self._code), f"launch_{name}"), *self._declared[name])


class RawKernel:
    def __init__(self, launch, parameters, cooperative):
        self._launch, self._parameters, self._cooperative = launch, parameters, cooperative

    @_api("RawKernel.__call__")
    def __call__(self, grid, block, args):
        (blocks,), (threads,) = grid, block
        assert 0 < blocks < 2**31
        assert 0 < threads <= 1024
        values = []
        for argument, (dtype, is_pointer) in zip(args, self._parameters, strict=True):
            assert type(argument) is (ndarray if is_pointer else dtype), (argument, dtype)
            if is_pointer:
                assert argument.dtype == dtype
                assert argument._values.flags.c_contiguous
                assert argument._values.ctypes.data % argument.dtype.itemsize == 0, "misaligned"
            values.append(np.array([argument._values.ctypes.data if is_pointer else argument]))
        pointers = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
        with _one_at_a_time:
            sound = self._launch(pointers, blocks, threads, device.backwards, self._cooperative)
        assert sound, "not every thread of a block reached a barrier"
        for memory in (argument._block for argument in args if isinstance(argument, ndarray)):
            assert (memory[:GUARD] & memory[-GUARD:] == 0xFF).all(), "a write out of bounds"
