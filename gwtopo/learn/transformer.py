"""The pipeline's features as a scikit-learn transformer."""

import warnings
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from gwtopo.analysis.batches import EventReader
from gwtopo.analysis.config import Config
from gwtopo.analysis.noise import check_noise, fit_noise, sample_events
from gwtopo.analysis.presets import load_config
from gwtopo.analysis.stages import Analysis, plain_model
from gwtopo.common import defaults
from gwtopo.errors import InputError, NoiseWarning
from gwtopo.io.events.arrays import ArrayCorpus
from gwtopo.learn.features import feature_names


class TopologicalFeatures(TransformerMixin, BaseEstimator):
    """Turn ``(events, detectors, samples)`` of strain into the features of ``gwtopo export``.

    Parameters
    ----------
    config : str or Path
        A preset's name or a TOML file. It sets the detectors, sample rate and duration.

    Attributes
    ----------
    noise_ : NoiseModel
        The noise model, which is all that `fit` learns. It does not look at the labels.
    spectrum_ : Spectrum
        That model's spectrum.
    findings_ : list of Finding
        What the noise check found in `fit`, and what was corrected.

    Warns
    -----
    NoiseWarning
        If the events do not fit the model, in `fit` or later in `transform`.
    """

    def __init__(self, config: str | Path = defaults.PRESET) -> None:
        self.config = config

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        loaded = load_config(str(self.config))
        self.config_ = loaded.without_extras(keep={"vectors"})
        source = ArrayCorpus(np.asarray(X), self.config_.data.shape)
        fitted = fit_noise(self.config_, sample_events(self.config_, source, source.list_events()))
        self.noise_ = fitted.model
        self.spectrum_ = fitted.model.spectrum
        self.findings_ = fitted.findings
        for finding in fitted.findings:
            if finding.warning:
                warnings.warn(str(finding), NoiseWarning, stacklevel=2)
        columns = Analysis(self.config_, self.noise_).measure([])
        self.names_ = feature_names(columns, with_score=self.config_.scan is not None)
        return self

    def transform(self, X: ArrayLike) -> np.ndarray:
        """A finite float32 matrix. An event that cannot be analysed raises `InputError`."""
        check_is_fitted(self)
        source = ArrayCorpus(np.asarray(X), self.config_.data.shape)
        analysis = Analysis(self.config_, self.noise_)
        reader = EventReader(self.config_.data, self.spectrum_.rms())
        listing = source.list_events()
        strains = reader.batches(source, listing.locations, analysis.backend.batch_size)
        columns = analysis.measure(map(analysis.transform, strains))
        for position, reason in reader.reasons.items():
            raise InputError(f"event {position}: {reason}")
        self._warn_of_misfits(sample_events(self.config_, source, listing))
        return np.array([columns[name] for name in self.names_], np.float32).T

    def _warn_of_misfits(self, strain: np.ndarray) -> None:
        if any(finding.warning and "may be wrong" in finding.action for finding in self.findings_):
            return  # `fit` has said so already
        for misfit in check_noise(self.config_, self.noise_, strain):
            remedy = "Their features do not compare with those of the events given to fit"
            warnings.warn(f"{misfit.cause}. {remedy}.", NoiseWarning, stacklevel=3)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """One that was pickled by release 0.1 knows its spectrum alone."""
        super().__setstate__(state)
        if "spectrum_" in state and "noise_" not in state:
            self.config_ = Config.model_validate(self.config_.model_dump(warnings=False))
            self.noise_ = plain_model(self.config_, self.spectrum_)
            self.findings_ = []

    def get_feature_names_out(self, input_features: object = None) -> np.ndarray:
        check_is_fitted(self)
        return np.array(self.names_, dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        return tags
