"""Detect, denoise and draw recordings that are in files, channel by channel."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from gwtopo.api.arguments import AnyPath, Reading, as_path, as_selection
from gwtopo.api.channels import (
    Analysed,
    about,
    accept,
    at_each_rate,
    parts_by_rate,
    read_at_rate,
    read_noise,
)
from gwtopo.api.notes import printing_notes
from gwtopo.errors import InputError
from gwtopo.io.recordings import reader
from gwtopo.io.recordings.blocks import open_recording
from gwtopo.io.recordings.channels import ReadOptions, Recording, check_size
from gwtopo.io.recordings.edf import split_by_rate
from gwtopo.io.recordings.noise import NoiseRecordings
from gwtopo.io.recordings.writer import check_output, write_recording
from gwtopo.io.stored.overwriting import InputFile, refuse_overwriting
from gwtopo.series.denoising import Denoised, denoise
from gwtopo.series.detection import Detection, detect
from gwtopo.spectral.series import rate_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def read_recording(
    path: AnyPath, sample_rate: float | None = None, **reading: Unpack[Reading]
) -> tuple[np.ndarray, float]:
    """Read a recording: WAV, FLAC, EDF, BDF, ``.npy``, ``.mat`` or a text table.

    Parameters
    ----------
    path : path
    sample_rate : float, optional
        In hertz. It wins over what the file says.
    **reading
        Any of the five keywords that follow.
    channels : str or list, optional
        Names, numbers from 1, or ranges, as in ``"Fp1,Cz"`` or ``"1-8"``. By default, all.
        Those of an EDF file must share a rate, or else be named, and then get the lowest.
    time_column : str or int, optional
        Which column of a table holds the times, or ``"none"``.
    time_unit : {"s", "ms", "us", "ns", "min", "h", "d"}, optional
        Of those times, where the header does not say.
    decimal_mark : {"point", "comma"}, optional
        For a table in which ``12,5`` could be one number or two.
    variable : str, optional
        Which variable or dataset of a ``.mat`` or HDF5 file.

    Returns
    -------
    samples : ndarray of shape (channels, samples)
        Integer audio is scaled to [-1, 1).
    sample_rate : float
        In hertz.

    Raises
    ------
    InputError
        If the file cannot be read, or is ambiguous. The message names the flag that settles it,
        and the keyword has the same name.

    Examples
    --------
    >>> import gwtopo
    >>> import numpy as np
    >>> time = np.arange(1000) / 250
    >>> x = np.random.default_rng(0).standard_normal(1000)
    >>> x += 3 * np.sin(2 * np.pi * 40 * time) * np.exp(-(((time - 2) / 0.2) ** 2))
    >>> np.savetxt("tone.csv", np.c_[time, x], delimiter=",", header="time,x")
    >>> samples, rate = gwtopo.read_recording("tone.csv")
    >>> samples.shape, rate
    ((1, 1000), 250.0)
    """
    recording, rate = read_at_rate(as_path(path), sample_rate, as_selection(reading))
    return recording.samples, rate


def detect_file(
    path: AnyPath,
    *,
    sample_rate: float | None = None,
    noise: AnyPath = "coloured",
    null: AnyPath | None = None,
    progress: bool = True,
    **options: Any,
) -> dict[str, Detection]:
    """Test each channel of a recording's file, at its own rate. Long audio is read block by block.

    Parameters
    ----------
    path, sample_rate
        As for `read_recording`.
    noise : "coloured", "white" or path
        A file holds a sample of the noise alone.
    null : path, optional
        A recording of noise alone, or a folder of them, on which to calibrate the p-values.
    progress : bool
        Print notes and progress to standard error.
    **options
        The other keywords of `read_recording` and of `detect`.

    Returns
    -------
    dict
        A `Detection` for each channel, by its number and name in the file.

    Raises
    ------
    InputError
        As `read_recording` and `detect` do. The message names the file.

    Examples
    --------
    >>> import gwtopo
    >>> import numpy as np
    >>> time = np.arange(1000) / 250
    >>> x = np.random.default_rng(0).standard_normal(1000)
    >>> x += 3 * np.sin(2 * np.pi * 40 * time) * np.exp(-(((time - 2) / 0.2) ** 2))
    >>> np.savetxt("tone.csv", np.c_[time, x], delimiter=",", header="time,x")
    >>> gwtopo.detect_file("tone.csv", null_size=39)["1 (x)"].detected
    True
    """
    file = as_path(path)
    selection = _take_selection(options)

    def detect_each(part: ReadOptions) -> list[Analysed[Detection]]:
        opened = open_recording(file, part)
        check_size(file, len(opened.channels), length=0)  # only their number is limited here
        header = reader.at_rate(opened.header, sample_rate)
        rate = accept(file, header)
        count, length = header.samples.shape
        colours = read_noise(noise, rate, part, count)
        found = []
        for row, channel in enumerate(opened.channels):
            own = null and NoiseRecordings(as_path(null), length, rate, part, row, count)
            known = {"sample_rate": rate, "noise": colours[row], "null": own}
            with about(file):
                found.append(
                    Analysed(header, row, detect(channel, progress=progress, **known, **options))
                )
        return found

    with printing_notes(progress):
        found = at_each_rate(file, parts_by_rate(file, selection, sample_rate), detect_each)
    return {channel.label: channel.result for channel in found}


def denoise_file(
    path: AnyPath,
    out: AnyPath,
    *,
    sample_rate: float | None = None,
    noise: AnyPath = "coloured",
    split: bool = False,
    progress: bool = True,
    **options: Any,
) -> dict[str, Denoised]:
    """Reconstruct the signal in each channel of a file, and write it at the same rate and scale.

    Parameters
    ----------
    out : path
        Its ending names the format. A table keeps its times and its names.
    split : bool
        Also write each component to a file, named as `out` with its channel and number.
    path, sample_rate, noise, progress
        As for `detect_file`.
    **options
        The other keywords of `read_recording` and of `denoise`.

    Returns
    -------
    dict
        A `Denoised` for each channel, by its number and name in the file.

    Raises
    ------
    InputError
        As `read_recording` and `denoise` do, if the format of `out` cannot hold the result, or if
        an input would be written over.

    Examples
    --------
    >>> import gwtopo
    >>> import numpy as np
    >>> time = np.arange(1000) / 250
    >>> x = np.random.default_rng(0).standard_normal(1000)
    >>> x += 3 * np.sin(2 * np.pi * 40 * time) * np.exp(-(((time - 2) / 0.2) ** 2))
    >>> np.savetxt("tone.csv", np.c_[time, x], delimiter=",", header="time,x")
    >>> results = gwtopo.denoise_file("tone.csv", "clean.csv")
    >>> results["1 (x)"].signal.shape
    (1000,)
    """
    file = as_path(path)
    output = as_path(out)
    selection = _take_selection(options)
    inputs = recording_files(file, noise)

    def denoise_each(part: ReadOptions) -> list[Analysed[Denoised]]:
        recording, rate = read[part]
        colours = read_noise(noise, rate, part, len(recording.samples))
        with about(file):
            return [
                Analysed(
                    recording, row, denoise(x, sample_rate=rate, noise=colours[row], **options)
                )
                for row, x in enumerate(recording.samples)
            ]

    with printing_notes(progress):
        parts = parts_by_rate(file, selection, sample_rate)
        read = {part: read_at_rate(file, sample_rate, part) for part in parts}
        refuse_overwriting([output], inputs)
        check_output(output, *(recording for recording, _ in read.values()))
        found = at_each_rate(file, parts, denoise_each)
    files = _denoised_files(output, found, split)
    refuse_overwriting(files, inputs)  # only now are the names of the components known
    for name, content in files.items():
        write_recording(name, *content)
    return {channel.label: channel.result for channel in found}


def _denoised_files(
    output: Path, found: list[Analysed[Denoised]], split: bool
) -> dict[Path, list[Recording]]:
    """What to write to each file, as a recording for each sample rate."""
    signals: dict[Recording, list[np.ndarray]] = {}
    for channel in found:
        signals.setdefault(channel.recording, []).append(channel.result.signal)
    files = {output: [replace(whole, samples=np.array(rows)) for whole, rows in signals.items()]}
    for place, channel in enumerate(found if split else (), 1):
        alone = channel.recording.take([channel.row])
        for number, component in enumerate(channel.result.components, 1):
            name = output.with_stem(f"{output.stem}-{place}-{number}")
            files[name] = [replace(alone, samples=component.waveform[None])]
    return files


def inspect(
    x: Any,
    sample_rate: float | None = None,
    *,
    method: str = "scan",
    n_components: int | None = None,
    width: float | None = None,
    band: tuple[float, float] | None = None,
    time: tuple[float, float] | None = None,
    noise: Any = "coloured",
    **reading: Unpack[Reading],
) -> "Figure":
    """Draw a series: its spectrogram with zeros and volumes, its diagram, its reconstruction.

    For an event of a run, see `Run.plot`.

    Parameters
    ----------
    x : array of shape (samples,), or path
        Of a file, the first of the chosen channels is drawn.
    sample_rate : float, optional
        In hertz. By default that of the file, or 1 for an array.
    method, n_components, width, band, noise
        As for `denoise`. `noise` may be a path too.
    time : (float, float), optional
        The part to draw, in seconds.
    **reading
        The keywords of `read_recording`.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    InputError
        If the series cannot be used, or the part has more than 131,072 samples.

    Examples
    --------
    >>> import gwtopo
    >>> import numpy as np
    >>> time = np.arange(1000) / 250
    >>> x = np.random.default_rng(0).standard_normal(1000)
    >>> x += 3 * np.sin(2 * np.pi * 40 * time) * np.exp(-(((time - 2) / 0.2) ** 2))
    >>> np.savetxt("tone.csv", np.c_[time, x], delimiter=",", header="time,x")
    >>> gwtopo.inspect("tone.csv").savefig("picture.png")
    """
    from gwtopo.reports.plots.panels import PanelOptions, panel_of_series
    from gwtopo.reports.plots.spectrograms import inspection_figure

    options = PanelOptions(method, n_components, width, band, time)
    selection = as_selection(reading)
    if not isinstance(x, AnyPath):
        rate = rate_of(x, sample_rate or 1.0)
        (colour,) = read_noise(noise, rate, selection)
        recording = Recording(np.asarray(x)[None], rate)
        return inspection_figure(panel_of_series("The series", recording, options, colour))
    file = as_path(x)
    first, *others = split_by_rate(file, selection)
    recording, rate = read_at_rate(file, sample_rate, first)
    if selection.channels and (others or len(recording.samples) > 1):
        chosen = ",".join(selection.channels)
        raise InputError(f"inspect draws one channel, and {chosen!r} names several")
    (colour,) = read_noise(noise, rate, first)
    with about(file):
        return inspection_figure(panel_of_series(file.name, recording, options, colour))


def recording_files(file: Path, noise: Any) -> list[InputFile]:
    """The files that a command on one recording reads. `noise` may or may not name one."""
    inputs = [InputFile("the input", file)]
    if isinstance(noise, AnyPath):
        inputs.append(InputFile("the sample of noise", as_path(noise)))
    return inputs


def _take_selection(options: dict[str, Any]) -> ReadOptions:
    """Remove from `options` those that say how to read a file."""
    reading: Any = {name: options.pop(name) for name in Reading.__annotations__ if name in options}
    return as_selection(reading)
