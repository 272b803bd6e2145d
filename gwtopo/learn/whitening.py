"""Were a run's events whitened as a model's training events were?

Features measure an event against the noise spectrum. For detector strain, each corpus's own
spectrum is the right one. Recordings such as EEG are different: their classes differ in spectrum,
so that of a folder depends on which recordings happen to lie in it.
"""

from typing import Any

import numpy as np

from gwtopo.common.messages import warn
from gwtopo.events.results import Results
from gwtopo.events.settings.config import NAMED_SPECTRA
from gwtopo.io.stored.store import RunStore

_BANDS = 16

#: A spectrum that differs by more than this factor, in any band, moves the features.
_TOLERANCE = 1.15


def describe_whitening(run: Results) -> dict[str, Any]:
    """What a model keeps of its training run's spectrum: its file, and its level in some bands."""
    config = run.config
    spectrum = run.noise.spectrum
    file = str(RunStore(run.folder).spectrum_path) if run.folder else None
    frequency = np.linspace(*config.band, 64 * _BANDS)
    log_asd = np.log(spectrum.at(frequency)).reshape(-1, _BANDS, 64).mean(axis=2)
    return {"file": file, "asd": np.exp(log_asd).tolist()}


def warn_of_other_whitening(trained: dict[str, Any] | None, run: Results) -> None:
    """`trained` is from `describe_whitening`, if the model kept that."""
    config = run.config
    if not config.data.recordings:
        return
    file = "the training run's spectrum.csv"
    if trained is None:
        if config.whitening.spectrum not in NAMED_SPECTRA:
            return
        cause = "may differ from"
    else:
        ratio = np.abs(np.log(np.divide(describe_whitening(run)["asd"], trained["asd"]))).max()
        if ratio < np.log(_TOLERANCE):
            return
        cause = f"is up to {np.exp(ratio):.3g} times off"
        file = trained["file"] or file
    warn(
        f"The spectrum that whitened these recordings {cause} that of the training run, so each "
        "prediction depends on the other files. Run them again with a configuration that sets "
        f"whitening.spectrum to {file}."
    )
