"""Load the kernels that a configuration needs, or compile them, before there are events for them.

They come in pieces that need nothing of each other, so several processes can compile side by side.
A process that comes to a kernel which another is compiling waits for it.
"""

from functools import partial

import numpy as np

from gwtopo.common.compiled import announce_compiling
from gwtopo.common.progress import Progress
from gwtopo.events.analysis import Analysis
from gwtopo.events.settings.config import Config
from gwtopo.spectral.spectrum import white_spectrum
from gwtopo.statistics.interface import WarmUp


def warm_ups(config: Config) -> list[WarmUp]:
    """The pieces, from the one that a run needs last to the one that it needs first."""
    statistics = in_white_noise(config).statistics
    pieces = dict.fromkeys(piece for statistic in statistics for piece in statistic.warm_ups)
    return [*pieces, partial(_spectral_stage, config)]


def warm_up(analysis: Analysis, progress: Progress) -> None:
    """Have the null's kernels ready here and now, so that no worker compiles one in silence."""
    with announce_compiling(progress.note):
        analysis = analysis.for_null()
        batch = analysis.transform_prepared(analysis.probe(1))
        for statistic in reversed(analysis.statistics):  # workers begin at the other end
            for piece in reversed(statistic.warm_ups):
                piece()
            statistic.measure(batch)


def in_white_noise(config: Config) -> Analysis:
    """For what is asked before there is a noise model."""
    flat = white_spectrum(np.ones(len(config.data.detectors)), config.data.sample_rate)
    return Analysis(config, flat)


def _spectral_stage(config: Config) -> None:
    analysis = in_white_noise(config)
    with_views = Analysis(config, analysis.noise, [s for s in analysis.statistics if s.views])
    with_views.backend.transform(with_views.probe(1))
