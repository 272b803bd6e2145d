"""A chunk's whitened strain, kept on disk between the two passes of a search.

It only spares the second pass the conditioning. So a file that cannot be written or read is no
error: the strain is then conditioned again.
"""

import json
import shutil
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gwtopo.common.files import atomic
from gwtopo.strain.conditioning import Segment, White
from gwtopo.strain.gates import Gate

_CURVES = ("frequency", "band", "kept", "asd")

#: So many bytes of the disk are left for the search's own results. Some disks state no size.
_LEFT_FREE = 2e9


@dataclass(frozen=True)
class WhitenedStore:
    search: Path  #: its folder
    fingerprint: str  #: of the chunk's part

    def _path(self, chunk: int) -> Path:
        return self.search / "whitened" / f"{self.fingerprint[:12]}-{chunk:06d}.npz"

    def save(self, chunk: int, whites: Mapping[str, White]) -> None:
        """All that `close_circle` reads of them."""
        arrays: dict[str, Any] = {}
        notes = {}
        for name, white in whites.items():
            arrays[f"{name} samples"] = white.samples.astype(np.float32)
            arrays[f"{name} valid"] = np.packbits(white.valid)
            for number, segment in enumerate(white.segments):
                arrays |= {f"{name} {key} {number}": getattr(segment, key) for key in _CURVES}
            for number, (_, samples) in enumerate(white.beneath_gates):
                arrays[f"{name} gate {number}"] = samples
            notes[name] = {
                "start": white.start,
                "segments": [(s.start, s.end, s.empty, s.unflat) for s in white.segments],
                "gates": [asdict(gate) for gate in white.gates],
                "beneath_gates": [place.start for place, _ in white.beneath_gates],
            }
        path = self._path(chunk)
        with suppress(OSError):
            total, _, free = shutil.disk_usage(self.search)
            if total and free < _LEFT_FREE:
                return
            path.parent.mkdir(exist_ok=True)
            with atomic(path, durable=False) as draft, draft.open("wb") as file:
                np.savez(file, notes=json.dumps(notes, default=int), **arrays)

    def load(self, chunk: int) -> dict[str, White] | None:
        """None if the file is missing, or fails its checksums."""
        try:
            with self._path(chunk).open("rb") as file, np.load(file) as arrays:
                notes = json.loads(arrays["notes"].item())
                return {name: _white(name, own, arrays) for name, own in notes.items()}
        except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile):
            return None

    def clear(self) -> None:
        folder = self._path(0).parent
        with suppress(OSError):
            for path in folder.glob(f"*{'[0-9a-f]' * 12}-{'[0-9]' * 6}.npz*"):  # with drafts
                path.unlink(missing_ok=True)
            folder.rmdir()


def _white(name: str, notes: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> White:
    samples = arrays[f"{name} samples"]
    valid = np.unpackbits(arrays[f"{name} valid"], count=len(samples)).astype(bool)
    white = White(notes["start"], samples, valid, gates=[Gate(**gate) for gate in notes["gates"]])
    for number, (start, end, empty, unflat) in enumerate(notes["segments"]):
        curves = {key: arrays[f"{name} {key} {number}"] for key in _CURVES}
        white.segments.append(Segment(start, end, empty, unflat, **curves))
    for number, first in enumerate(notes["beneath_gates"]):
        beneath = arrays[f"{name} gate {number}"]
        white.beneath_gates.append((slice(first, first + len(beneath)), beneath))
    return white
