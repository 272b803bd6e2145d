"""Write pixels as a PNG file.

Pillow tries several ways to predict each row from its neighbours. A plot is mostly blank and gains
nothing by that: unfiltered rows make a smaller file, in a quarter of the time.
"""

import struct
import zlib

import numpy as np

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_GREY = 0
_RGB = 2
_BITS = 8
_COMPRESSION_LEVEL = 3  # the highest that zlib does quickly
_INCH = 0.0254  # metres


def encode_png(pixels: np.ndarray, dpi: float | None = None) -> bytes:
    """`pixels` are uint8, from the top: ``(rows, columns)`` of grey, or ``(rows, columns, 3)``."""
    height, width = pixels.shape[:2]
    channels = np.atleast_3d(pixels)
    count = channels.shape[2]
    # A row starts with the number of its filter, which is 0 for none.
    rows = np.zeros((height, 1 + width * count), np.uint8)
    for channel in range(count):  # one by one is quicker, if they are a slice of RGBA
        rows[:, 1 + channel :: count] = channels[..., channel]

    colours = _GREY if count == 1 else _RGB
    chunks = [_chunk(b"IHDR", struct.pack(">IIBB3x", width, height, _BITS, colours))]
    if dpi:
        in_a_metre = round(dpi / _INCH)
        chunks.append(_chunk(b"pHYs", struct.pack(">II?", in_a_metre, in_a_metre, True)))
    chunks.append(_chunk(b"IDAT", zlib.compress(rows.data, _COMPRESSION_LEVEL)))
    chunks.append(_chunk(b"IEND", b""))
    return b"".join([_SIGNATURE, *chunks])


def _chunk(kind: bytes, content: bytes) -> bytes:
    body = kind + content
    return struct.pack(">I", len(content)) + body + struct.pack(">I", zlib.crc32(body))
