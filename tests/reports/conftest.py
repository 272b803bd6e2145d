import numpy as np
import pytest

import gwtopo
from tests.simulated_strain import GPS, inject, noise, write_mlgwsc


@pytest.fixture(scope="session")
def searched(tmp_path_factory):
    """A search with a loud merger, a gated blip in H1, a gap and a veto in L1, and a bad file.

    Its files lie in a folder whose name has spaces. Do not change them.
    """
    folder = tmp_path_factory.mktemp("searched") / "my own data"
    folder.mkdir()
    h1, l1 = noise(64, 1), noise(64, 2)
    inject(h1, 20.0, 14)
    inject(l1, 20.004, -14)
    time = np.arange(len(h1)) / 2048 - 35
    h1 += 4e-20 * np.exp(-((time / 0.004) ** 2)) * np.sin(2 * np.pi * 120 * time)
    l1[46 * 2048 : 48 * 2048] = np.nan
    write_mlgwsc(folder / "strain.hdf", H1=h1, L1=l1)
    (folder / f"H-H1_<b>-{GPS + 100}-16.gwf").write_bytes(b"IGWD\0 and no more")
    files = sorted(folder.iterdir())
    (folder / "vetoes.txt").write_text(f"{GPS + 28} {GPS + 29}\n")
    options = {"veto": f"L1:{folder / 'vetoes.txt'}", "background": 0, "device": "cpu"}
    return gwtopo.search(files, folder / "run", 1, progress=False, **options)
