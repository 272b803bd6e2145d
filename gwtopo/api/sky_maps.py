"""The object that stands for a trigger's sky map. Its methods import what they need."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from gwtopo.api.arguments import AnyPath, as_path
from gwtopo.io.stored.overwriting import refuse_other_data, refuse_overwriting
from gwtopo.strain.sky.posterior import Posterior

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class SkyMap(Posterior):
    """Where a trigger came from, if it is a signal. `Search.sky_map` makes it.

    Attributes
    ----------
    area_50, area_90 : float
        The square degrees of the smallest regions that hold 50 % and 90 % of the probability.
    peak : tuple of float
        The right ascension and the declination of the highest density, in degrees.
    uniq, density : ndarray
        HEALPix's ``UNIQ`` of each pixel, and its probability per steradian.
    detectors : tuple of str
        Those that the map rests on.
    time : float
        The trigger's GPS time.
    note : str
        What the map could not use, and why. It is mostly empty.

    Examples
    --------
    >>> import gwtopo
    >>> import numpy as np
    >>> noise = 1e-22 * np.random.default_rng(0).standard_normal((2, 32 * 1024))
    >>> noise[:, 16_000] = 1e-21, -1e-21
    >>> found = gwtopo.search({"H1": noise[0], "L1": noise[1]}, sample_rate=1024, gps_start=1e9)
    >>> sky = found.sky_map(0)
    >>> sky
    SkyMap(H1 and L1 at GPS 1000000015.625; 50 % in ... and 90 % in ... square degrees)
    >>> bool(sky.credible_level(*sky.peak) < 0.01)
    True
    >>> sky.save("map.fits").name
    'map.fits'
    >>> sky.plot().savefig("map.png")
    """

    def __repr__(self) -> str:
        areas = f"50 % in {self.area_50:,.1f} and 90 % in {self.area_90:,.1f} square degrees"
        told = f"{' and '.join(self.detectors)} at GPS {self.time:.3f}; {areas}"
        return f"SkyMap({told}. {self.note})" if self.note else f"SkyMap({told})"

    def save(self, path: AnyPath, nside: int | None = None) -> Path:
        """Write it as HEALPix FITS, in equatorial coordinates.

        Parameters
        ----------
        path : path
            Its name ends in ``.fits`` or ``.fits.gz``.
        nside : int, optional
            Write a flat map of this resolution, a power of two up to 2,048, for tools that read no
            multi-order map. A coarse one blurs the thin ring of two detectors.

        Returns
        -------
        Path

        Raises
        ------
        InputError
            If the file cannot be written there, or `nside` is no such number.
        """
        from gwtopo.io.sky_maps import event_cards, require_fits_name, write_flat, write_multi_order

        path = as_path(path)
        require_fits_name(path)
        refuse_other_data(path)
        refuse_overwriting([path])
        cards = event_cards(self.detectors, self.time)
        if self.note:
            cards["NOTE"] = self.note, ""
        if nside is None:
            write_multi_order(path, self.uniq, self.density, cards)
        else:
            write_flat(path, self.flat(nside), cards)
        return path

    def plot(self) -> "Figure":
        """Draw the whole sky, and the part around the peak with the 50 % and 90 % contours.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from gwtopo.reports.plots.sky import sky_figure

        return sky_figure(self)
