import subprocess

import numpy as np
import pytest

from gwtopo.io.strain.frames import cksum


@pytest.mark.parametrize("length", [0, 1, 255, 256, 65_536, 5_000_000])
def test_the_checksum_is_that_of_cksum(tmp_path, length):
    content = np.random.default_rng(length).bytes(length)
    (tmp_path / "file").write_bytes(content + b"more")
    printed = subprocess.run(["cksum"], input=content, capture_output=True, check=True).stdout
    assert cksum(tmp_path / "file", length) == int(printed.split()[0])
