"""The pipeline's features as a scikit-learn transformer."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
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
from gwtopo.events.settings.config import Config
from gwtopo.events.settings.inputs import configure, open_input
from gwtopo.events.subsets import analysis_of, is_kept
from gwtopo.io.events.arrays import ArrayCorpus
from gwtopo.io.events.source import SomeDetectors, Source, limit_passed_by
from gwtopo.io.presets import ConfigChoice
from gwtopo.learn.features import requested_statistics
from gwtopo.statistics.columns import stack

#: What follows from a misfit of the noise here, where a run would need another null.
_WITHOUT_P_VALUES = "The features show it as it is, for they need no null"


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
    paper : bool
        Append the paper's statistics of each hole, where they are not the features already.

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
    ) -> None:
        self.config = config
        self.bayes = bayes
        self.odds = odds
        self.paper = paper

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
        config = configure(self.config, ArrayCorpus.of(X))
        requested = requested_statistics(
            config, "config", bayes=self.bayes, odds=self.odds, paper=self.paper
        )
        source = _events(X, config)
        sample = sample_events(config, source, source.list_events())
        fitted = fit_noise(config, sample.strain)
        names = Analysis(config, fitted.model).features(requested)
        findings = [
            replace(finding, action=_WITHOUT_P_VALUES, warning=False)
            if finding.is_doubt
            else finding
            for finding in fitted.findings
        ]
        announce(findings)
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
            If the events do not fit the model that `fit` learned.
        """
        check_is_fitted(self)
        source = _events(X, self.config_)
        listing = source.list_events()
        whole = Analysis(self.config_, self.noise_)
        reader = EventReader(self.config_, self.spectrum_.rms())
        found = _measure(whole, self.names_, reader, source, listing.locations)
        for position, reason in reader.reasons.items():
            if position not in reader.live:
                raise InputError(f"event {position}: {reason}")

        features = np.full((len(listing.ids), len(self.names_)), np.nan, np.float32)
        complete = np.delete(np.arange(len(features)), list(reader.reasons))
        features[complete] = found
        for live, positions in reader.positions_by_live().items():
            subset = analysis_of(whole, live)
            is_known = [name in subset.columns and is_kept(name, live) for name in self.names_]
            some = SomeDetectors(source, live, len(self.config_.data.detectors))
            locations = [listing.locations[position] for position in positions]
            names = list(compress(self.names_, is_known))
            found = _measure(subset, names, EventReader(subset.config), some, locations)
            features[np.ix_(positions, is_known)] = found
        if len(complete):
            sample = sample_events(self.config_, source, listing.take(complete))
            self._warn_of_misfits(sample.strain)
        return features

    def _warn_of_misfits(self, strain: np.ndarray) -> None:
        if any(finding.is_doubt for finding in self.findings_):
            return  # the events given to `fit` did not fit it either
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


def _events(X: ArrayLike, config: Config) -> Source:
    strain = np.asarray(X)
    shape = config.data.as_stored.shape
    if strain.shape[1:] != shape or not len(strain) or strain.dtype.kind not in "fiu":
        limit = limit_passed_by(strain.shape[1:]) if strain.ndim == 3 else None
        raise InputError(
            f"expected real numbers of shape (events, {shape[0]}, {shape[1]}), "
            f"not {strain.dtype} of shape {strain.shape}" + (f": {limit}" if limit else "")
        )
    source, _ = open_input(ArrayCorpus(strain), None, config.data)
    return source


def _measure(
    analysis: Analysis,
    names: list[str],
    reader: EventReader,
    source: Source,
    locations: Sequence[str],
) -> np.ndarray:
    """``(events, names)`` for those events that the `reader` lets pass."""
    lean = analysis.giving(names)
    strains = reader.batches(source, locations, lean.backend.batch_size)
    return stack(lean.measure(map(lean.transform, strains)), names)
