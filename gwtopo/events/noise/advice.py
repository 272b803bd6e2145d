"""The words that go with each misfit of a corpus's noise: what was done, or what to do."""

from dataclasses import replace

import numpy as np

from gwtopo.common.findings import Finding
from gwtopo.events.noise.levels import Levels
from gwtopo.events.noise.model import NoiseModel
from gwtopo.events.noise.trials import BEYOND_MODELS, Trial
from gwtopo.events.settings.config import NAMED_SPECTRA, Config
from gwtopo.io.spectra import g2net_spectrum
from gwtopo.statistics.network.geometry import SITES
from gwtopo.statistics.templates.bank import HIGHEST_FREQUENCY

_OWN_NULL = "calibrate on noise-only events of the same kind with --null"

#: The least shares of a view that a correction may leave without a warning.
_LEAST_OF_TIME = 0.85
_LEAST_OF_WIDE_VIEW = 0.6
_LEAST_OF_BAND = 0.5

#: Two runs compare if the shares that are left to them differ by less than this.
_ALIKE = 0.06

#: Unchecked noise may add this share to the variance of an SNR.
_TOLERATED_EXCESS = 0.03


def _doubt(misfit: Finding, remedy: str) -> Finding:
    action = f"The p-values may be wrong. {remedy}"
    return replace(misfit, action=action, warning=True, is_doubt=True)


def uncorrected(misfit: Finding, config: Config) -> Finding:
    correct = config.whitening.correct
    held_back = correct == "never" or (correct == "auto" and config.data.recordings)
    if held_back and misfit.kind not in BEYOND_MODELS:
        return _doubt(misfit, f'Set whitening.correct = "always", or {_OWN_NULL}')
    if misfit.kind == "event spectra":
        return _doubt(misfit, f"Run events of different noise apart, or {_OWN_NULL}")
    return _doubt(misfit, f"No correction mends that: {_OWN_NULL}")


def corrected(mended: list[Finding], first: Trial, final: Trial, config: Config) -> list[Finding]:
    """One finding for all that a change of model has mended.

    It is a warning if the user's own statement of the spectrum proved wrong.
    """
    if not mended:
        return []
    of_spectrum = [misfit for misfit in mended if misfit.kind in ("level", "band")]
    stated = config.whitening.spectrum not in ("auto", "corpus")
    # What users did to the events explains the levels that follow from it.
    traces = [m for m in mended if m.kind in ("silence", "taper", "empty band")]
    told = (traces or mended) if first.model.estimate else mended
    cause = ". ".join(misfit.cause for misfit in told)
    if of_spectrum and not stated and not first.model.estimate:
        cause = f"These events do not fit {first.origin}. {cause}"
    steps = _steps(final.model)
    if final.origin.startswith(first.origin):
        steps.insert(0, "the spectrum is scaled to the events")
    else:
        steps.insert(0, f"another spectrum is used ({final.origin})")
    action = f"Corrected: {'; '.join(steps)}"
    warning = stated and bool(of_spectrum)
    if warning:
        what = "curve" if config.whitening.spectrum not in NAMED_SPECTRA else "setting"
        action += f". Check that {what}, or leave out whitening.spectrum"
    return [Finding(told[0].kind, cause, action, warning)]


def _steps(model: NoiseModel) -> list[str]:
    if not (conditioning := model.conditioning):
        return []
    frequency = np.linspace(0, model.sample_rate / 2, conditioning.gain.shape[1])
    live = frequency[np.mean(conditioning.total_gain**2, axis=0) > 0.5]
    stretches = conditioning.stretches
    fades = conditioning.fades(stretches, (len(stretches), len(model.spectrum.asd), model.samples))
    kept = np.flatnonzero(fades.max(axis=(0, 1)) > 0.5) / model.sample_rate
    steps = []
    if len(live) and len(kept):
        region = f"{live[0]:.3g} to {live[-1]:.4g} Hz and {kept[0]:.3g} to {kept[-1]:.3g} s"
        steps.append(f"only {region} are used")
    if conditioning.is_tapered:
        steps.append("the taper is divided out")
    if conditioning.reflection == "predicted":
        steps.append("lines and loud low frequencies are predicted past the ends")
    if conditioning.drift_width:
        steps.append("the level is evened out within each event")
    elif conditioning.event_levels:
        steps.append("each event is brought to its own level")
    return steps


def of_losses(model: NoiseModel, config: Config) -> list[Finding]:
    """A correction keeps the p-values right, but may leave little of where signals are sought."""
    for view in config.expanded_views().values():
        of_time, of_band = model.kept_share(view.time, view.band)
        # A view that spans most of the event has no special interest in its ends.
        is_wide = view.time[1] - view.time[0] > config.data.duration / 2
        if view.scored and of_time < (_LEAST_OF_WIDE_VIEW if is_wide else _LEAST_OF_TIME):
            lost = f"{1 - of_time:.0%} of the times from {view.time[0]:g} to {view.time[1]:g} s"
        elif view.scored and of_band < _LEAST_OF_BAND:
            lost = f"{1 - of_band:.0%} of the octaves from {view.band[0]:g} to {view.band[1]:g} Hz"
        else:
            continue
        action = "Signals there are lost, as these events hold no usable noise there"
        return [Finding("loss", f"The correction leaves out {lost}", action, warning=True)]
    return _lost_ends(model) if "ends" in config.wanted else []


def _lost_ends(model: NoiseModel) -> list[Finding]:
    if not (conditioning := model.conditioning):
        return []
    ends = {"first": conditioning.start, "last": conditioning.end}
    seconds = {name: np.sum(end.fade < 0.5) / model.sample_rate for name, end in ends.items()}
    lost = " and ".join(f"the {name} {span:.2g} s" for name, span in seconds.items() if span)
    cause = f"The correction leaves out {lost} of each recording"
    return [Finding("loss", cause, "Whitening finds no usable noise there")] if lost else []


def unlike_users_run(
    model: NoiseModel, theirs: NoiseModel, config: Config, null: str
) -> list[Finding]:
    """Statistics compare only if both runs used the same times and frequencies."""
    shares = np.array(
        [
            [noise.kept_share(view.time, view.band) for noise in (model, theirs)]
            for view in config.expanded_views().values()
            if view.scored
        ]
    )
    if np.abs(np.diff(shares, axis=1)).max() < _ALIKE:
        return []
    cause = f"The events of {null} were processed otherwise, so other times or bands were analysed"
    return [_doubt(Finding("null", cause), "Give --null events with the same processing")]


def misread(curve: str, holds: str) -> Finding:
    name = {"psd": "a power spectral density (PSD)", "asd": "an amplitude spectral density (ASD)"}
    action = f'It is read as one. Set whitening.file_holds = "{holds}" to say so'
    return Finding("units", f"By its size against the events, {curve} holds {name[holds]}", action)


def covered(misfit: Finding, null: str) -> Finding:
    return replace(misfit, action=f"The null allows for it, since the events of {null} are alike")


def with_users_run(misfit: Finding, null: str) -> Finding:
    """A finished run brings only its statistics, so its events cannot be compared with these."""
    if misfit.kind in ("level", "band"):
        return _doubt(misfit, f"Pass the events of {null} to --null, and not their run")
    return replace(misfit, action=f"The null allows for it, if the events of {null} are alike")


def unlike_users(misfit: Finding, null: str) -> Finding:
    cause = f"The events' noise is not that of {null}, taken as the spectrum here. {misfit.cause}"
    remedy = "Give --null events from the same time and the same processing"
    return _doubt(Finding("null", cause), remedy)


def excess_above_the_views(config: Config, levels: Levels, checked: float) -> list[Finding]:
    """The noise check reaches `checked` hertz, and the templates may reach further.

    Noise there is weighed by an inspiral's power, which is the share that it has in an SNR.
    """
    names = [name for name in config.data.detectors if name in SITES]
    rows = [config.data.detectors.index(name) for name in names]
    frequency = np.linspace(0, config.data.sample_rate / 2, levels.spectrum.shape[1])
    is_used = (frequency >= config.whitening.highpass[1]) & (frequency < HIGHEST_FREQUENCY)
    frequency = frequency[is_used]
    weight = frequency ** (-7 / 3) / (g2net_spectrum().at(frequency)[0] * 1e23) ** 2
    excess = (levels.spectrum - levels.expected)[rows][:, is_used]
    shares = excess @ (weight * (frequency > checked)) / weight.sum()
    if shares.max() < _TOLERATED_EXCESS:
        return []
    cause = (
        f"From {checked:.0f} to {HIGHEST_FREQUENCY:.0f} Hz, {names[shares.argmax()]} holds more "
        "noise than its spectrum says"
    )
    remedy = 'Estimate the spectrum from the events with whitening.spectrum = "corpus"'
    return [_doubt(Finding("band", cause), f"{remedy}, or {_OWN_NULL}")]
