"""Have PyCBC write pycbc.hdf, and record in pycbc-strain.npz the strain that it makes of that.

Run it from this folder, with a Python that has PyCBC. These files were made with PyCBC 2.11.0.
"""

import numpy as np

GPS = 1_200_000_000
RATE = 16_384

SOURCES = {
    "tc": GPS + np.array([10.3217, 20.7501, 30.1234]),
    "approximant": ["IMRPhenomXPHM", "IMRPhenomD", "IMRPhenomT"],
    "mass1": [41.0, 22.0, 55.0],
    "mass2": [17.0, 19.0, 38.0],
    "spin1x": [0.5, 0.0, 0.0],
    "spin1y": [-0.3, 0.0, 0.0],
    "spin1z": [0.2, 0.4, -0.3],
    "spin2x": [0.1, 0.0, 0.0],
    "spin2z": [-0.5, 0.1, 0.6],
    "distance": [500.0, 700.0, 900.0],
    "ra": [1.2, 4.0, 5.5],
    "dec": [-0.7, 0.9, 0.2],
    "inclination": [0.9, 2.6, 0.3],
    "coa_phase": [0.4, 2.0, 5.0],
    "polarization": [2.2, 0.5, 4.1],
    "chirp_distance": [43.0, 75.0, 49.0],
}
SHARED = {"f_lower": 20.0, "f_ref": 20.0, "taper": "start"}

if __name__ == "__main__":
    from pycbc.inject import InjectionSet
    from pycbc.io import FieldArray
    from pycbc.types import TimeSeries

    samples = FieldArray.from_kwargs(**{name: np.array(own) for name, own in SOURCES.items()})
    InjectionSet.write("pycbc.hdf", samples, static_args=SHARED, injtype="cbc")
    recorded = {}
    for detector in ("H1", "L1", "V1"):
        strain = TimeSeries(np.zeros(40 * RATE), delta_t=1 / RATE, epoch=GPS)
        InjectionSet("pycbc.hdf").apply(strain, detector)
        # From 20 to 480 Hz, the transform of the 4 s that end in the second after each merger.
        starts = (SOURCES["tc"] - GPS).astype(int) - 2
        pieces = [strain.numpy()[start * RATE :][: 4 * RATE] for start in starts]
        fade = np.sin(np.pi / 2 * np.minimum(np.arange(4 * RATE) / RATE, 1)) ** 2
        recorded[detector] = np.fft.rfft(np.array(pieces) * fade)[:, 80:1920:4] / RATE * 1e23
    np.savez("pycbc-strain.npz", **{k: v.astype(np.complex64) for k, v in recorded.items()})
