"""Sky maps as HEALPix FITS files, in the two forms that LIGO, Virgo and KAGRA publish."""

import gzip
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

import gwtopo
from gwtopo.common.files import atomic
from gwtopo.common.utc import utc
from gwtopo.errors import InputError

#: The day from which modified Julian dates count.
_MJD_ZERO = np.datetime64("1858-11-17")

#: By its keyword, each card's value and its comment.
Cards = dict[str, tuple[Any, str]]


def require_fits_name(path: Path) -> None:
    """No strain and no table has such a name, so none is written over."""
    if not path.name.lower().endswith((".fits", ".fits.gz")):
        raise InputError(f"{path}: a sky map is saved as FITS; end its name in .fits or .fits.gz")


def event_cards(detectors: Sequence[str], time: float) -> Cards:
    """For a signal at a GPS `time`."""
    date = utc(time, digits=6)
    day, clock = date.split("T")
    seconds = np.dot([3600, 60, 1], [float(part) for part in clock.split(":")])
    days = (np.datetime64(day) - _MJD_ZERO).astype(int) + seconds / 86400
    return {
        "INSTRUME": (",".join(detectors), "The detectors that the map rests on"),
        "DATE-OBS": (date, "UTC of the signal"),
        "MJD-OBS": (days, "The same, as a modified Julian date"),
        "GPS-OBS": (time, "[s] The same, as a GPS time"),
        "CREATOR": (f"gwtopo {gwtopo.__version__}", ""),
    }


def write_multi_order(path: Path, uniq: np.ndarray, density: np.ndarray, cards: Cards) -> None:
    """`density` is the probability per steradian in each pixel."""
    in_order = np.argsort(uniq)
    columns = [
        fits.Column("UNIQ", "K", array=uniq[in_order]),
        fits.Column("PROBDENSITY", "D", unit="sr-1", array=density[in_order]),
    ]
    layout = {
        "ORDERING": ("NUNIQ", "Each pixel has its own order"),
        "MOCORDER": ((int(uniq.max()).bit_length() - 3) // 2, "The highest order"),
        "INDXSCHM": ("EXPLICIT", "The pixels are named"),
    }
    _write(path, columns, layout | cards)


def write_flat(path: Path, probability: np.ndarray, cards: Cards) -> None:
    """`probability` has a value for each pixel of one order, in the nested scheme."""
    layout = {
        "ORDERING": ("NESTED", "All pixels have one order"),
        "NSIDE": (round((len(probability) / 12) ** 0.5), "The resolution"),
        "INDXSCHM": ("IMPLICIT", "Each pixel has a row"),
    }
    _write(path, [fits.Column("PROB", "D", unit="pix-1", array=probability)], layout | cards)


def _write(path: Path, columns: list[fits.Column], cards: Cards) -> None:
    table = fits.BinTableHDU.from_columns(columns)
    table.header.update({"PIXTYPE": ("HEALPIX", ""), "COORDSYS": ("C", "Equatorial")} | cards)
    content = io.BytesIO()
    table.writeto(content)
    is_gzipped = path.suffix.lower() == ".gz"
    with atomic(path) as draft:
        draft.write_bytes(
            gzip.compress(content.getvalue(), 6) if is_gzipped else content.getvalue()
        )
