"""Open a corpus and its configuration together, since either may depend on the other."""

from pathlib import Path

from gwtopo.errors import InputError
from gwtopo.files import absolute
from gwtopo.io.corpus import open_corpus
from gwtopo.io.series_folder import SeriesFolder
from gwtopo.io.source import Listing, Source
from gwtopo.pipeline.config import Config, Data
from gwtopo.pipeline.presets import load_config


def configure(choice: str, corpus: Path, labels: Path | None, sample_rate: float | None) -> Config:
    """A relative preset is fitted to the recordings in `corpus`."""

    def measure() -> Data:
        rate, (channels, samples) = _recordings(corpus, labels, sample_rate).typical()
        names = tuple(f"C{number + 1}" for number in range(channels))
        return Data.model_construct(
            detectors=names, sample_rate=rate, duration=samples / rate, recordings=True
        )

    config = load_config(choice, measure)
    if sample_rate not in (None, config.data.sample_rate):
        raise InputError(
            f"--sample-rate contradicts data.sample_rate = {config.data.sample_rate:g}"
        )
    return config


def _recordings(path: Path, labels: Path | None, sample_rate: float | None) -> SeriesFolder:
    return SeriesFolder(absolute(path), sample_rate, labels and absolute(labels))


def open_input(path: Path, labels: Path | None, data: Data) -> tuple[Source, Listing]:
    """Refuses a corpus that states another sample rate or other detectors than `data`."""
    folder = _recordings(path, labels, data.sample_rate) if data.recordings else None
    source, listing = open_corpus(path, labels, folder)
    for name in ("sample_rate", "detectors"):
        stated, configured = getattr(listing, name), getattr(data, name)
        if stated is not None and stated != configured:
            raise InputError(
                f"{source.path}: its {name} is {stated}, but data.{name} is {configured}"
            )
    return source, listing
