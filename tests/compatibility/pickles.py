"""Objects of the release as JSON, and the pickles that the release would have made of them.

No pickle is kept in the repository, since nobody can review one. A description holds the same
things: the module and name of each class, and each instance's state.
"""

import copyreg
import pickle

import numpy as np

_PROTOCOL = 2


def describe(value):
    """Plain data that holds all that a pickle of `value` holds."""
    if isinstance(value, np.ndarray) and value.dtype.names:
        return {"records": value.tolist(), "fields": value.dtype.descr}
    if isinstance(value, np.ndarray | np.generic):
        kind = "array" if isinstance(value, np.ndarray) else "scalar"
        return {kind: value.ravel().tolist(), "dtype": value.dtype.str, "shape": value.shape}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if type(value) is list:
        return [describe(item) for item in value]
    if type(value) is tuple:
        return {"tuple": [describe(item) for item in value]}
    if type(value) is set:
        return {"set": sorted(value)}
    if type(value) is dict:
        return {"dict": {key: describe(item) for key, item in value.items()}}
    create, (kind, *arguments), state, *_ = value.__reduce_ex__(_PROTOCOL)
    assert create is copyreg.__newobj__, kind
    return {
        "module": kind.__module__,
        "class": kind.__qualname__,
        "arguments": describe(tuple(arguments)),
        "state": describe(state),
    }


def make_pickle(description):
    """The pickle of a described object. Its classes are named, and not imported."""
    return pickle.PROTO + bytes([_PROTOCOL]) + _opcodes(description) + pickle.STOP


def _opcodes(description):
    """Instructions that leave the described object on the unpickler's stack."""
    match description:
        case {"module": module, "class": name, "arguments": arguments, "state": state}:
            kind = pickle.GLOBAL + f"{module}\n{name}\n".encode()
            instance = kind + _opcodes(arguments) + pickle.NEWOBJ
            return instance if state is None else instance + _opcodes(state) + pickle.BUILD
        case list(items):
            return _gathered(items, pickle.LIST)
        case {"tuple": items}:
            return _gathered(items, pickle.TUPLE)
        case {"dict": items}:
            return _gathered([part for pair in items.items() for part in pair], pickle.DICT)
        case {"set": items}:
            return _plain(set(items))
        case {"records": rows, "fields": fields}:
            dtype = np.dtype([tuple(field) for field in fields], align=True)
            return _plain(np.array([tuple(row) for row in rows], dtype))
        case {"array": items, "dtype": dtype, "shape": shape}:
            return _plain(np.array(items, dtype).reshape(shape))
        case {"scalar": items, "dtype": dtype}:
            return _plain(np.array(items, dtype)[0])
    return _plain(description)


def _gathered(items, opcode):
    return pickle.MARK + b"".join(map(_opcodes, items)) + opcode


def _plain(value):
    """Python's own pickle of `value`, without its header and its final instruction."""
    return pickle.dumps(value, _PROTOCOL)[2:-1]
