"""Open a corpus and its configuration together, since either may depend on the other."""

from pathlib import Path

from gwtopo.errors import InputError
from gwtopo.io.channels import Selection
from gwtopo.io.corpus import open_corpus
from gwtopo.io.source import Listing, Source
from gwtopo.pipeline.config import Config, Data
from gwtopo.pipeline.presets import load_config
from gwtopo.pipeline.recordings import FolderFit, open_recordings


def configure(
    choice: str,
    corpus: Path,
    labels: Path | None,
    sample_rate: float | None,
    selection: Selection | None = None,
) -> Config:
    """A relative preset is fitted to the recordings in `corpus`, as `selection` reads them."""
    fit = FolderFit(corpus, labels, sample_rate, selection or Selection())
    config = fit.settle(load_config(choice, fit.measure))
    if sample_rate not in (None, config.data.sample_rate):
        raise InputError(
            f"--sample-rate contradicts data.sample_rate = {config.data.sample_rate:g}"
        )
    return config


def open_input(path: Path, labels: Path | None, data: Data) -> tuple[Source, Listing]:
    """Refuses a corpus that states another sample rate or other detectors than `data`."""
    folder = open_recordings(path, labels, data) if data.recordings else None
    source, listing = open_corpus(path, labels, folder)
    for name in ("sample_rate", "detectors"):
        stated, configured = getattr(listing, name), getattr(data, name)
        if stated is not None and stated != configured:
            raise InputError(
                f"{source.path}: its {name} is {stated}, but data.{name} is {configured}"
            )
    return source, listing
