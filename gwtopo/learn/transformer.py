"""The pipeline's features as a scikit-learn transformer."""

import os
from dataclasses import replace
from pathlib import Path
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
from gwtopo.events.noise.fitting import MOST_EVENTS, check_noise, fit_noise, sample_events
from gwtopo.events.noise.spectrum_choice import Stated
from gwtopo.events.settings.config import Config
from gwtopo.events.settings.inputs import configure, open_input
from gwtopo.io.events.arrays import ArrayCorpus
from gwtopo.io.events.corpus import Location
from gwtopo.io.events.source import limit_passed_by
from gwtopo.io.presets import ConfigChoice
from gwtopo.learn.features import requested_statistics
from gwtopo.learn.measurer import Measurer, Octaves, source_of

#: What follows from a misfit of the noise here, where a run would need another null.
_WITHOUT_P_VALUES = "The features show it as it is, for they need no null"

#: The noise check costs as much as so many events. Fewer get a quick look first.
_ALWAYS_CHECKED = 16


class TopologicalFeatures(TransformerMixin, BaseEstimator):
    """Turn events into the features of `Run.features`, as a step of a scikit-learn pipeline.

    Parameters
    ----------
    config : str, path or dict, optional
        As for `gwtopo.run`. Unless the events are recognisably G2Net's, it or `corpus` must state
        their rate, as in ``{"data.sample_rate": 4096}``.
    bayes : bool
        Append ``log_bayes`` and its estimates. They come from templates, not from topology.
    odds : bool
        Append ``log_odds`` and the columns that tell a glitch from a signal.
    paper : bool
        Append the paper's statistics of each hole, where they are not the features already.
    corpus : path, or what `cut` or `simulate` returns, optional
        Where the arrays come from. They then have the rate, the detectors, the noise and the preset
        that `gwtopo.run` would take from it. Its labels play no part.
    n_jobs : int, optional
        Threads for `transform`, as in scikit-learn: -1 for all cores, and None for one, unless
        ``joblib.parallel_config`` says otherwise. The features do not depend on it.

    Attributes
    ----------
    noise_ : NoiseModel
        The noise model, which is all that `fit` learns.
    spectrum_ : Spectrum
        That model's spectrum: ``frequency`` in hertz, and ``asd`` for each detector.
    findings_ : list of Finding
        What the noise check found in `fit`, and what was corrected.
    n_features_in_ : int
        The number of detectors, which scikit-learn takes from the second axis.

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
        self,
        config: ConfigChoice | None = None,
        bayes: bool = False,
        odds: bool = False,
        paper: bool = False,
        *,
        corpus: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.config = config
        self.bayes = bayes
        self.odds = odds
        self.paper = paper
        self.corpus = corpus
        self.n_jobs = n_jobs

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
        """
        for learned in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, learned)  # a fit that fails leaves it unfitted
        origin = ArrayCorpus.of(X) if self.corpus is None else _location(self.corpus)
        config = configure(self.config, origin)
        requested = requested_statistics(
            config, "config", bayes=self.bayes, odds=self.odds, paper=self.paper
        )
        sample = _sample(_checked(X, config), config)
        source, listing = open_input(origin, None, config.data)
        cuts = EventReader(config).batches(source, listing.off_source[:MOST_EVENTS], MOST_EVENTS)
        noise = np.concatenate([sample, *cuts]) if listing.off_source else sample  # as in a run
        fitted = fit_noise(config, noise, Stated(listing.whitened, listing.spectrum))
        names = Analysis(config, fitted.model).features(requested)
        findings = [
            replace(finding, action=_WITHOUT_P_VALUES, warning=False)
            if finding.is_doubt
            else finding
            for finding in fitted.findings
        ]
        announce(findings)
        self._measurer = Measurer(config, fitted.model, names)
        self._octaves = Octaves(sample, config)
        self.config_ = config
        self.noise_ = fitted.model
        self.spectrum_ = fitted.model.spectrum
        self.findings_ = findings
        self.names_ = names
        self.n_features_in_ = config.data.as_stored.shape[0]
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
            Float32. An event with a dead detector has NaN in the features that need it.

        Raises
        ------
        InputError
            For another shape, or an event that cannot be analysed.

        Warns
        -----
        NoiseWarning
            If the events do not fit the model that `fit` learned. Fewer than 16 are checked only if
            their spectrum is unlike that of the events given to `fit`.
        """
        check_is_fitted(self)
        strain = _checked(X, self.config_)
        features, is_complete = self._measurer.measure(strain, self.n_jobs)
        self._warn_of_misfits(strain, np.flatnonzero(is_complete))
        return features

    def _warn_of_misfits(self, strain: np.ndarray, rows: np.ndarray) -> None:
        if any(finding.is_doubt for finding in self.findings_):
            return  # the events given to `fit` did not fit it either
        if not len(rows) or (len(rows) < _ALWAYS_CHECKED and self._octaves.match(strain[rows])):
            return
        for misfit in check_noise(self.config_, self.noise_, _sample(strain, self.config_, rows)):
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


def _checked(X: ArrayLike, config: Config) -> np.ndarray:
    strain = np.asarray(X)
    shape = config.data.as_stored.shape
    if strain.shape[1:] != shape or not len(strain) or strain.dtype.kind not in "fiu":
        limit = limit_passed_by(strain.shape[1:]) if strain.ndim == 3 else None
        raise InputError(
            f"expected real numbers of shape (events, {shape[0]}, {shape[1]}), "
            f"not {strain.dtype} of shape {strain.shape}" + (f": {limit}" if limit else "")
        )
    return strain


def _sample(strain: np.ndarray, config: Config, rows: np.ndarray | None = None) -> np.ndarray:
    """As a run would take it from all events, or from some `rows`."""
    source = source_of(strain, config)
    listing = source.list_events()
    return sample_events(config, source, listing if rows is None else listing.take(rows)).strain


def _location(corpus: Any) -> Location:
    location = getattr(corpus, "_location", corpus)
    if isinstance(location, str | os.PathLike):
        return Path(location).expanduser()
    if not isinstance(location, ArrayCorpus):
        raise InputError(
            "corpus must be a path, or what `cut` or `simulate` returns, "
            f"not {type(corpus).__name__}"
        )
    return location
