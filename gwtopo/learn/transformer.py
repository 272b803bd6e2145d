"""The pipeline's features as a scikit-learn transformer."""

from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from gwtopo import defaults
from gwtopo.errors import InputError
from gwtopo.io.arrays import Arrays
from gwtopo.learn.features import feature_names
from gwtopo.pipeline.analysis import Analysis
from gwtopo.pipeline.noise import choose_spectrum
from gwtopo.pipeline.presets import load_config
from gwtopo.pipeline.screening import Screen


class TopologicalFeatures(TransformerMixin, BaseEstimator):
    """Turn ``(events, detectors, samples)`` of strain into the features of ``gwtopo export``.

    Parameters
    ----------
    config : str or Path
        A preset's name or a TOML file. It sets the detectors, sample rate and duration.

    Attributes
    ----------
    spectrum_ : Spectrum
        The noise spectrum, which is all that `fit` learns. It does not look at the labels.
    """

    def __init__(self, config: str | Path = defaults.PRESET) -> None:
        self.config = config

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        loaded = load_config(str(self.config))
        self.config_ = loaded.without_extras(keep={"vectors"})
        source = Arrays(np.asarray(X), self.config_.data.shape)
        self.spectrum_, _ = choose_spectrum(self.config_, source, source.list_events())
        columns = Analysis(self.config_, self.spectrum_).measure([])
        self.names_ = feature_names(columns, with_score=self.config_.scan is not None)
        return self

    def transform(self, X: ArrayLike) -> np.ndarray:
        """A finite float32 matrix. An event that cannot be analysed raises `InputError`."""
        check_is_fitted(self)
        source = Arrays(np.asarray(X), self.config_.data.shape)
        analysis = Analysis(self.config_, self.spectrum_)
        screen = Screen(self.config_.data, self.spectrum_.rms())
        locations = source.list_events().locations
        strains = screen.batches(source, locations, analysis.backend.batch_size)
        columns = analysis.measure(map(analysis.transform, strains))
        for position, reason in screen.reasons.items():
            raise InputError(f"event {position}: {reason}")
        return np.array([columns[name] for name in self.names_], np.float32).T

    def get_feature_names_out(self, input_features: object = None) -> np.ndarray:
        check_is_fitted(self)
        return np.array(self.names_, dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags
