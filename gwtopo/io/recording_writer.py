"""Write a recording, in any format that can be read."""

from pathlib import Path

import numpy as np

from gwtopo.errors import InputError, suggest
from gwtopo.files import atomic
from gwtopo.io.recordings import READERS, Recording, load_soundfile


def check_output(path: Path, recording: Recording) -> None:
    """Refuse, before any work is done, a format that could not keep the rate or the scale."""
    if (suffix := path.suffix.lower()) not in READERS:
        raise InputError(f"{path}: the ending must name a format. {suggest(suffix, READERS)}")
    rate, is_complex = recording.sample_rate or 0.5, np.iscomplexobj(recording.samples)
    if is_complex and suffix not in (".npy", ".mat"):
        raise InputError(f"{path}: complex samples need .npy or .mat")
    if suffix in (".wav", ".flac") and abs(rate - round(rate)) > 1e-5 * rate:
        raise InputError(f"{path}: audio needs a whole sample rate, not {rate:g} Hz; use .mat")
    if suffix == ".flac" and not (recording.subtype or "").startswith("PCM"):
        raise InputError(f"{path}: FLAC holds only integer audio; use .wav to keep the scale")


def write_recording(path: Path, recording: Recording) -> None:
    """Channels become columns, except in ``.npy``. Text gets a first column of times."""
    check_output(path, recording)
    suffix, samples, rate = path.suffix.lower(), recording.samples, recording.sample_rate or 1.0
    with atomic(path) as draft, draft.open("wb") as file:
        if suffix == ".npy":
            np.save(file, samples[0] if len(samples) == 1 else samples)
        elif suffix == ".mat":
            import scipy.io

            scipy.io.savemat(file, {"signal": samples.T, "fs": rate})
        elif suffix in (".wav", ".flac"):
            soundfile, kind = load_soundfile(), suffix[1:].upper()
            usable = recording.subtype and soundfile.check_format(kind, recording.subtype)
            subtype = recording.subtype if usable else {"WAV": "FLOAT", "FLAC": "PCM_24"}[kind]
            soundfile.write(file, samples.T, round(rate), subtype, format=kind)
        else:
            gap = "," if suffix == ".csv" else "\t"
            header = gap.join(["time", *(f"channel_{i + 1}" for i in range(len(samples)))])
            table = np.vstack([np.arange(samples.shape[1]) / rate, samples]).T
            np.savetxt(file, table, "%.12g", gap, header=header, comments="")
