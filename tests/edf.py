"""Write EDF, EDF+ and BDF from their specification, to check the reader against."""

import numpy as np


def write_edf(path, channels, seconds, onsets=None):
    """`channels` are whole numbers by label, in tenths of a microvolt. A record lasts a second.

    With `onsets`, the file is an EDF+D whose records start at those times.
    """
    is_bdf = path.suffix.lower() == ".bdf"
    records = {
        label: np.asarray(x, "<i4")
        .view(np.uint8)
        .reshape(-1, 4)[:, : 2 + is_bdf]
        .reshape(seconds, -1)
        for label, x in channels.items()
    }
    if onsets:
        stamps = b"".join(f"+{onset}\x14\x14".encode().ljust(16, b"\0") for onset in onsets)
        records["EDF Annotations"] = np.frombuffer(stamps, np.uint8).reshape(seconds, -1)
    count = len(records)
    fields = [
        ("X X X X", 80),
        ("Startdate X X X X", 80),
        ("01.01.85", 8),
        ("00.00.00", 8),
        (256 * (count + 1), 8),
        ("EDF+D" if onsets else "", 44),
        (seconds, 8),
        (1, 8),
        (count, 4),
        *((label, 16) for label in records),
    ]
    for field in (("", 80), ("uV", 8), (-3000, 8), (3000, 8), (-30000, 8), (30000, 8), ("", 80)):
        fields += [field] * count
    fields += [(data.shape[1] // (2 + is_bdf), 8) for data in records.values()]
    fields += [("", 32)] * count
    header = "".join(str(value).ljust(width) for value, width in fields).encode()
    version = b"\xffBIOSEMI" if is_bdf else b"0       "
    path.write_bytes(version + header + np.hstack(list(records.values())).tobytes())
