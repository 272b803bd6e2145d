"""The pipeline's features as a scikit-learn transformer."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from gwtopo.common.findings import announce
from gwtopo.common.messages import warn
from gwtopo.errors import InputError, NoiseWarning
from gwtopo.events.analysis import Analysis
from gwtopo.events.batches import EventReader
from gwtopo.events.noise.fitting import check_noise, fit_noise, sample_events
from gwtopo.events.settings.inputs import configure
from gwtopo.io.events.arrays import ArrayCorpus
from gwtopo.io.presets import ConfigChoice
from gwtopo.learn.features import requested_statistics


class TopologicalFeatures(TransformerMixin, BaseEstimator):
    """Turn events into the features of `Run.features`, as a step of a scikit-learn pipeline.

    Parameters
    ----------
    config : str, path or dict, optional
        As for `gwtopo.run`. Unless the events are recognisably G2Net's, it must state their rate,
        as in ``{"data.sample_rate": 4096}``.
    bayes : bool
        Append ``log_bayes`` and its estimates. They come from templates, not from topology.
    odds : bool
        Append ``log_odds`` and the columns that tell a glitch from a signal.

    Attributes
    ----------
    noise_ : NoiseModel
        The noise model, which is all that `fit` learns.
    spectrum_ : Spectrum
        That model's spectrum: ``frequency`` in hertz, and ``asd`` for each detector.
    findings_ : list of Finding
        What the noise check found in `fit`, and what was corrected.

    Examples
    --------
    >>> import gwtopo
    >>> strain = gwtopo.simulate(4).strain
    >>> features = gwtopo.TopologicalFeatures("paper").fit(strain)
    >>> features.transform(strain).shape
    (4, 186)
    >>> features.get_feature_names_out()[0]
    'n_zeros_H1'
    """

    def __init__(
        self, config: ConfigChoice | None = None, bayes: bool = False, odds: bool = False
    ) -> None:
        self.config = config
        self.bayes = bayes
        self.odds = odds

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        """Fit the noise model, and check it.

        Parameters
        ----------
        X : array of shape (events, detectors, samples)
            Strain, in any unit.
        y : ignored
            No feature depends on the labels.

        Returns
        -------
        self

        Raises
        ------
        InputError
            If the events do not suit the configuration, or `bayes` is asked of one that has none.

        Warns
        -----
        NoiseWarning
            If no model fits the events.
        """
        loaded = configure(self.config, ArrayCorpus.of(X))
        requested = requested_statistics(loaded, "config", self.bayes, self.odds)
        self.config_ = loaded
        source = self._events(X)
        fitted = fit_noise(self.config_, sample_events(self.config_, source, source.list_events()))
        self.noise_ = fitted.model
        self.spectrum_ = fitted.model.spectrum
        self.findings_ = fitted.findings
        announce(fitted.findings)
        self.names_ = Analysis(self.config_, self.noise_).features(requested)
        return self

    def transform(self, X: ArrayLike) -> np.ndarray:
        """Compute the features.

        Parameters
        ----------
        X : array of shape (events, detectors, samples)
            Strain, in the unit of that given to `fit`.

        Returns
        -------
        ndarray of shape (events, features)
            Float32, and finite.

        Raises
        ------
        InputError
            For another shape, or an event that cannot be analysed.

        Warns
        -----
        NoiseWarning
            If the events do not fit the model that `fit` learned.
        """
        check_is_fitted(self)
        source = self._events(X)
        analysis = Analysis(self.config_, self.noise_).giving(self.names_)
        reader = EventReader(self.config_, self.spectrum_.rms())
        listing = source.list_events()
        strains = reader.batches(source, listing.locations, analysis.backend.batch_size)
        columns = analysis.measure(map(analysis.transform, strains))
        for position, reason in reader.reasons.items():
            raise InputError(f"event {position}: {reason}")
        self._warn_of_misfits(sample_events(self.config_, source, listing))
        return np.array([columns[name] for name in self.names_], np.float32).T

    def _events(self, X: ArrayLike) -> ArrayCorpus:
        strain = np.asarray(X)
        shape = self.config_.data.shape
        if strain.shape[1:] != shape or not len(strain) or strain.dtype.kind not in "fiu":
            raise InputError(
                f"expected real numbers of shape (events, {shape[0]}, {shape[1]}), "
                f"not {strain.dtype} of shape {strain.shape}"
            )
        return ArrayCorpus(strain)

    def _warn_of_misfits(self, strain: np.ndarray) -> None:
        if any(finding.is_doubt for finding in self.findings_):
            return  # `fit` has said so already
        for misfit in check_noise(self.config_, self.noise_, strain):
            remedy = "Their features do not compare with those of the events given to fit"
            warn(f"{misfit.cause}. {remedy}.", NoiseWarning)

    def get_feature_names_out(self, input_features: object = None) -> np.ndarray:
        """The name of each column that `transform` returns. `input_features` is ignored."""
        check_is_fitted(self)
        return np.array(self.names_, dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        return tags
