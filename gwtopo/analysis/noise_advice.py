"""The words that go with each misfit of a corpus's noise: what was done, or what to do."""

import numpy as np

from gwtopo.analysis.config import NAMED_SPECTRA, Config
from gwtopo.noise.events.fit import Trial
from gwtopo.noise.events.model import NoiseModel
from gwtopo.noise.findings import Finding, Misfit

_OWN_NULL = "calibrate on noise-only events of the same kind with --null"

_REMEDIES = {
    "event spectra": f"Run events of different noise apart, or {_OWN_NULL}",
    "zeros": f"These data do not look like Gaussian noise: {_OWN_NULL}",
    "time": f"Cut the events to where their noise is steady, or {_OWN_NULL}",
    "ends": f"Filter the strain before you cut it into events, or {_OWN_NULL}",
}


def uncorrected(misfit: Misfit, config: Config) -> Finding:
    correct = config.whitening.correct
    held_back = correct == "never" or (correct == "auto" and config.data.recordings)
    if held_back and misfit.kind not in ("event spectra", "zeros"):
        return misfit.uncorrected(f'Set whitening.correct = "always", or {_OWN_NULL}')
    return misfit.uncorrected(_REMEDIES.get(misfit.kind, f"Use unprocessed events, or {_OWN_NULL}"))


def corrected(mended: list[Misfit], first: Trial, final: Trial, config: Config) -> list[Finding]:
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
    return [Misfit(told[0].kind, cause).corrected(action, warning)]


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
    if min(conditioning.start.taper.min(), conditioning.end.taper.min()) < 1:
        steps.append("the taper is divided out")
    if conditioning.event_levels:
        steps.append("each event is brought to its own level")
    return steps


def misread(curve: str, holds: str) -> Finding:
    name = {"psd": "a power spectral density (PSD)", "asd": "an amplitude spectral density (ASD)"}
    action = f'It is read as one. Set whitening.file_holds = "{holds}" to say so'
    return Finding("units", f"By its size against the events, {curve} holds {name[holds]}", action)


def covered(misfit: Misfit, null: str) -> Finding:
    return misfit.corrected(f"The null allows for it, since the events of {null} are alike")


def with_users_run(misfit: Misfit, null: str) -> Finding:
    """A finished run brings only its statistics, so its events cannot be compared with these."""
    if misfit.kind in ("level", "band"):
        return misfit.uncorrected(f"Pass the events of {null} to --null, and not their run")
    return misfit.corrected(f"The null allows for it, if the events of {null} are alike")


def unlike_users(misfit: Misfit, null: str) -> Finding:
    cause = f"The events' noise is not that of {null}, taken as the spectrum here. {misfit.cause}"
    remedy = "Give --null events from the same time and the same processing"
    return Misfit("null", cause).uncorrected(remedy)


def of_released_run(misfit: Misfit) -> Finding:
    return misfit.uncorrected("Run it again into a new folder, where this can be corrected")
