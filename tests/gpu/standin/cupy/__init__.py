"""A strict stand-in for the part of CuPy that gwtopo uses. It runs the real kernels on the CPU.

Device arrays never turn into NumPy's by themselves, new memory holds garbage, and each allocation
has guard bytes. Launch arguments are checked against the kernel's declaration in the source.
A copy to the host arrives only once its stream is waited for, and until then its target is garbage.
Its FFTs and multiply-adds round otherwise than the CPU path's, as a real device's do.
"""

import ctypes
import functools
import hashlib
import os
import platform
import re
import subprocess
import tempfile
import threading
import time
import weakref
from collections import OrderedDict
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import scipy.fft

from gwtopo.common.files import atomic, cache_folder

GUARD = 256
C_TYPES = {
    "double": np.float64,
    "float": np.float32,
    "int": np.int32,
    "unsigned char": np.uint8,
    "Index": np.uint16,
    "Complex": np.complex64,
    **dict.fromkeys(("Point", "WideComplex"), np.complex128),
    **dict.fromkeys(("ScanParameters", "Described", "Component", "Pixels"), np.float64),
}
FAULTS = [None, "not every thread of a block reached a barrier", "an index beyond an array"]

#: A series is scaled by this before an FFT, and back afterwards.
OTHER_ROUNDING = 1.6180339

device = SimpleNamespace()
_one_at_a_time = threading.Lock()
_allocating = threading.RLock()
_thread = threading.local()


def reset():
    """The device's settings, which tests change, and the record of calls."""
    vars(device).update(backwards=False, capacity=2**34, reported=2**34, status=0, calls=[])
    device.compute_mode = 0
    device.plans_made = 0
    device.bytes_back = 0
    device.memory = weakref.WeakValueDictionary()
    device.pinned = weakref.WeakValueDictionary()
    device.can_pin = True
    device.pageable_copies = 0


reset()


def _api(name):
    def decorate(function):
        @functools.wraps(function)
        def recorded(*args, **kwargs):
            device.calls.append((name, len(args), tuple(kwargs)))
            return function(*args, **kwargs)

        return recorded

    return decorate


class Stream:
    """Work runs at once. But only the stream that wrote an array may use it, until it is idle."""

    def __init__(self, non_blocking):
        self._on_idle = []

    def __enter__(self):
        self._former = _current_stream()
        _thread.stream = self

    def __exit__(self, *_):
        _thread.stream = self._former


def _current_stream():
    if not hasattr(_thread, "stream"):
        _thread.stream = object.__new__(Stream)
        _thread.stream._on_idle = []
    return _thread.stream


class Event:
    def __init__(self, block, disable_timing):
        assert block, "waiting for this event would spin on a core"

    @_api("cuda.Event.record")
    def record(self):
        self._time = time.perf_counter()
        stream = _current_stream()
        self._due, stream._on_idle = stream._on_idle, []

    @_api("cuda.Event.synchronize")
    def synchronize(self):
        while self._due:
            self._due.pop(0)()


@_api("cuda.alloc_pinned_memory")
def _alloc_pinned_memory(size):
    if not device.can_pin:
        raise CUDARuntimeError(2)
    block = np.full(size, 0xFF, np.uint8)
    with _allocating:
        device.pinned[id(block)] = block
    return block


def _note_copy(host):
    with _allocating:
        is_pinned = any(np.may_share_memory(host, block) for block in device.pinned.values())
        device.pageable_copies += not is_pinned


class ndarray:
    #: The stream that is still uploading to it.
    _uploading = None

    def __init__(self, values, block):
        self._values, self._block = values, block
        self.shape, self.size, self.dtype = values.shape, values.size, values.dtype
        self.nbytes = values.nbytes

    def __array__(self, *args, **kwargs):
        raise TypeError("implicit conversion to a NumPy array is not allowed")

    def __bool__(self):
        raise TypeError("reading a device value would synchronise")

    def __getitem__(self, key):
        assert isinstance(key, slice)
        return ndarray(self._values[key], self._block)

    @_api("ndarray.set")
    def set(self, arr):
        assert (arr.shape, arr.dtype) == (self.shape, self.dtype)
        _note_copy(arr)
        self._values[...] = arr

    @_api("ndarray.get")
    def get(self, out=None, blocking=True):
        if blocking:
            assert out is None
            return self._values.copy()
        assert (out.shape, out.dtype) == (self.shape, self.dtype)
        device.bytes_back += out.nbytes
        _note_copy(out)
        _current_stream()._on_idle.append(functools.partial(np.copyto, out, self._values.copy()))
        return out


def _used_bytes():
    with _allocating:
        return sum(block.size for block in device.memory.values())


def _allocate(shape, dtype):
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    with _allocating:
        if size + _used_bytes() > device.capacity:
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
    assert a.size, "a kernel cannot be given an empty array"
    assert a.flags.c_contiguous, "CuPy would keep this order, and kernels assume C's"
    array = _holding(a)
    array._uploading = _current_stream()
    array._uploading._on_idle.append(functools.partial(setattr, array, "_uploading", None))
    return array


class PlanCache:
    """As CuPy's, it is a thread's own, and forgets the plan that was used longest ago."""

    def __init__(self):
        self._plans = OrderedDict()
        self._size = 16

    @_api("fft.PlanCache.set_size")
    def set_size(self, size):
        self._size = size

    @_api("fft.PlanCache.clear")
    def clear(self):
        self._plans.clear()

    def use(self, key):
        device.plans_made += key not in self._plans
        self._plans[key] = None
        self._plans.move_to_end(key)
        while len(self._plans) > self._size:
            self._plans.popitem(last=False)


def _plan_cache():
    return vars(_thread).setdefault("plans", PlanCache())


def _transform(name):
    def transform(a, **options):
        assert a.dtype.kind == ("f" if name == "rfft" else "c")
        values = getattr(scipy.fft, name)(a._values * OTHER_ROUNDING, **options) / OTHER_ROUNDING
        _plan_cache().use(
            (values.size // values.shape[-1], values.shape[-1], a.dtype, values.dtype)
        )
        return _holding(values)

    return _api(f"fft.{name}")(transform)


def _namespace(prefix, **functions):
    return SimpleNamespace(**{k: _api(f"{prefix}.{k}")(f) for k, f in functions.items()})


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"CUDA error {status}")
        self.status = status


def device_memory():
    """The variable reaches the processes that a test starts."""
    return int(os.environ.get("STANDIN_MEMORY", device.reported))


def _device_count():
    if device.status:
        raise CUDARuntimeError(device.status)
    return len(os.environ.get("CUDA_VISIBLE_DEVICES", "0").split(","))


_pool = _namespace(
    "cuda.MemoryPool",
    free_all_blocks=lambda _: None,
    total_bytes=lambda _: _used_bytes(),
    set_limit=lambda _, size: setattr(device, "capacity", size or 2**34),
)
get_default_memory_pool = _api("get_default_memory_pool")(type("MemoryPool", (), vars(_pool)))
fft = SimpleNamespace(**{name: _transform(name) for name in ("rfft", "irfft", "fft", "ifft")})
fft.config = _namespace("fft.config", get_plan_cache=_plan_cache)
cuda = SimpleNamespace(
    Stream=_api("cuda.Stream")(Stream),
    Event=_api("cuda.Event")(Event),
    alloc_pinned_memory=_alloc_pinned_memory,
    get_elapsed_time=_api("cuda.get_elapsed_time")(
        lambda start, end: 1e3 * (end._time - start._time)
    ),
    runtime=_namespace(
        "cuda.runtime",
        getDeviceCount=_device_count,
        driverGetVersion=lambda: 13020,
        getDevice=lambda: 0,
        getDeviceProperties=lambda device: {"name": b"Stand-in", "totalGlobalMem": device_memory()},
        deviceGetAttribute=lambda attrib, _: {13: 10**6, 16: 1, 20: device.compute_mode}[attrib],
        memGetInfo=lambda: (device_memory(), device_memory()),
    ),
)
cuda.runtime.CUDARuntimeError = CUDARuntimeError


def declarations(code):
    """Per kernel: its parameters as (dtype, is a pointer)."""
    found = {}
    for name, listed in re.findall(r"__global__ void (\w+)\((.*?)\) {", code, re.S):
        kinds = [re.fullmatch(r"(?:const )?(.*?)(\*?) \w+", p.strip()) for p in listed.split(",")]
        found[name] = [(C_TYPES[kind[1]], bool(kind[2])) for kind in kinds]
    return found


@functools.cache
def _library(code, options):
    exports = "".join(f"EXPORT({name})\n" for name in declarations(code))
    unit = f"{Path(__file__).with_name('threads.h').read_text()}\n{code}\n{exports}"
    flags = [
        *("-std=c++17", "-O2", "-march=native", "-fPIC", "-fsanitize=bounds-strict"),
        *("-U_FORTIFY_SOURCE", "-fno-gnu-unique", "-fno-strict-aliasing", "-fcf-protection=none"),
        "-ffp-contract=off" if "--fmad=false" in options else "-ffp-contract=fast",
    ]
    key = hashlib.sha256(f"{platform.node()}{flags}{unit}".encode()).hexdigest()
    path = cache_folder() / "emulated" / f"{key[:32]}.so"
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory() as folder, atomic(path) as draft:
            compiled = f"{folder}/unit.o"
            command = ["g++", *flags, "-c", "-xc++", "-", "-o", compiled]
            subprocess.run(command, input=unit.encode(), check=True)
            subprocess.run(["g++", "-shared", compiled, "-o", draft], check=True)
    return ctypes.CDLL(str(path))


class RawModule:
    @_api("RawModule.__init__")
    def __init__(self, *, code, options):
        assert isinstance(options, tuple)
        self._code, self._options, self._declared = code, options, declarations(code)

    @_api("RawModule.get_function")
    def get_function(self, name):
        launch = getattr(_library(self._code, self._options), f"launch_{name}")
        return RawKernel(launch, self._declared[name])


class RawKernel:
    def __init__(self, launch, parameters):
        self._launch, self._parameters = launch, parameters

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
                assert argument._uploading in (None, _current_stream()), "a race with an upload"
                assert argument._values.flags.c_contiguous
                assert argument._values.ctypes.data % argument.dtype.itemsize == 0, "misaligned"
            values.append(np.array([argument._values.ctypes.data if is_pointer else argument]))
        pointers = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
        with _one_at_a_time:
            fault = FAULTS[self._launch(pointers, blocks, threads, device.backwards)]
        assert not fault, fault
        for memory in (argument._block for argument in args if isinstance(argument, ndarray)):
            assert (memory[:GUARD] & memory[-GUARD:] == 0xFF).all(), "a write out of bounds"
