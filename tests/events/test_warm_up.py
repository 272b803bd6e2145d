import subprocess
import sys

import pytest

SCRIPT = """
import sys
from gwtopo.events.settings.presets import load_config
from gwtopo.events.analysis import Analysis
from gwtopo.events.warm_up import warm_ups
from gwtopo.common.compiled.cache import CachedKernel
from gwtopo.io.spectra import g2net_spectrum

load = CachedKernel.compile
CachedKernel.compile = lambda self, types: print(self.__name__) or load(self, types)
config = load_config(sys.argv[1])
for piece in warm_ups(config):
    piece()
    print("---")
analysis = Analysis(config, g2net_spectrum())
analysis.measure([analysis.transform(analysis.probe())])
"""


@pytest.mark.parametrize(
    ("preset", "needed", "needless"),
    [("g2net", "_scan_batch", None), ("paper", "_measure_planes", "_scan_batch")],
)
def test_the_pieces_hold_each_kernel_of_a_preset_once_and_no_other(preset, needed, needless):
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT, preset], text=True)
    *pieces, afterwards = [piece.split() for piece in printed.split("---")]
    kernels = [name for piece in pieces for name in piece]
    assert pieces[0] == ["_fill"]
    assert len(kernels) == len(set(kernels))
    assert needed in kernels
    assert needless not in kernels
    assert set(afterwards) <= {"unpack"}  # a loop of four lines
