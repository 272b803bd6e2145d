"""Load the kernels that a configuration needs, or compile them, before there are events for them.

They come in pieces that need nothing of each other, so several processes can compile side by side.
A process that comes to a kernel which another is compiling waits for it.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from gwtopo.common.compiled import announce_compiling
from gwtopo.events.analysis import Analysis
from gwtopo.events.bayes import population_of
from gwtopo.events.noise.model import NoiseModel
from gwtopo.events.settings.config import BayesSettings, Config
from gwtopo.execution import Progress
from gwtopo.spectral.spectrum import Spectrum, white_spectrum
from gwtopo.statistics.network.coherent import CoherentSum
from gwtopo.statistics.network.loudness import log_likelihood_table
from gwtopo.statistics.network.sky import draw_sources, tabulate_sky
from gwtopo.statistics.templates.bank import choose_bank
from gwtopo.statistics.templates.basis import mix
from gwtopo.topology.build import build
from gwtopo.topology.components import measure_components
from gwtopo.topology.scan import ScanParameters, scan_planes

#: The zeros and the offsets of no planes.
_NO_ZEROS = np.empty((0, 2)), np.zeros(1, np.int64)


def warm_ups(config: Config) -> list[Callable[[], object]]:
    """The pieces, from the one that a run needs last to the one that it needs first."""
    pieces: list[Callable[[], object]] = [_triangulation] if config.engine == "native" else []
    pieces.append(_scan if config.scan else _components)
    if config.bayes and config.has_bayes:
        pieces.append(partial(_bayes_factor, config.bayes))
    pieces.append(partial(_spectral_stage, config))
    return pieces


def warm_up(config: Config, noise: NoiseModel | Spectrum, progress: Progress) -> None:
    """Have every kernel ready here and now, so that no worker compiles one in silence."""
    with announce_compiling(progress.note):
        for piece in reversed(warm_ups(config)[:-1]):  # workers begin at the other end
            piece()
        analysis = Analysis(config.without_extras(), noise)
        analysis.measure([analysis.transform_prepared(analysis.probe(1))])


def _triangulation() -> None:
    build(np.empty((0, 2)))


def _scan() -> None:
    power = np.empty((0, 1, 1, 1), np.float32)
    scan_planes(*_NO_ZEROS, power, np.empty((0, 2)), ScanParameters(1.0, 1.0, 1.0), 1)


def _components() -> None:
    power = np.empty((0, 1, 1), np.float32)
    measure_components(*_NO_ZEROS, power, step=1.0, box=(0.0, 1.0, 0.0, 1.0), count=1)


def _bayes_factor(settings: BayesSettings) -> None:
    bank = choose_bank(population_of(settings), settings.templates)
    sky = tabulate_sky(draw_sources(["H1", "L1"], 8), np.ones(2), np.ones(2), sample_rate=1.0)
    series = mix(np.ones((2, len(bank.weights), 1), np.complex64), np.ones((2, 1, 8), np.complex64))
    CoherentSum(sky, log_likelihood_table(*settings.snr), 1)(series, bank.weights)


def _spectral_stage(config: Config) -> None:
    flat = white_spectrum(np.ones(len(config.data.detectors)), config.data.sample_rate)
    analysis = Analysis(config.without_extras().without_bayes(), flat)
    analysis.backend.transform(analysis.probe(1))
