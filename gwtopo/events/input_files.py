"""The files that a run is made from, so that no command writes over them or tells their paths."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from gwtopo.common.files import absolute
from gwtopo.errors import InputError
from gwtopo.events.results import Results
from gwtopo.events.settings.config import NAMED_SPECTRA, Config
from gwtopo.io.events.corpus import Labels, Location, containers_in, file_of, tables_beside
from gwtopo.io.events.folder import Folder
from gwtopo.io.recordings.folder import SeriesFolder
from gwtopo.io.stored.overwriting import InputFile, own_files
from gwtopo.io.stored.store import RunStore

_CORPUS = "the corpus"
_NULL = "the source of the null"


def given_files(
    corpus: Location, labels: Labels | None, null: Location | Results | None, config: Config
) -> list[InputFile]:
    """The files and folders that a call to `run` names, with their absolute paths."""
    spectrum = config.whitening.spectrum
    paths = {
        _CORPUS: file_of(corpus),
        "the labels file": labels.resolve() if isinstance(labels, Path) else None,
        "the noise curve": None if spectrum in NAMED_SPECTRA else Path(spectrum),
    }
    if null is not None:
        paths[_NULL] = null.folder if isinstance(null, Results) else file_of(null)
    return [InputFile(role, path) for role, path in paths.items() if path]


def files_of_run(results: Results) -> Iterator[InputFile]:
    """All that a run has read or written. The files of single events, which are many, come last."""
    yield from named_files_of_run(results)
    if results.folder:
        for path in own_files(results.folder, "run"):
            yield InputFile("a file of the run", path)
    for corpus in _corpora(results):
        if Path(corpus.path).is_dir():
            yield from _files_in(Path(corpus.path), corpus.role, results)


def named_files_of_run(results: Results) -> Iterator[InputFile]:
    """The inputs that a run was told of, and the tables that it finds beside them."""
    for role, path in results.manifest.input_files.items():
        yield InputFile(role, path)
    if (spectrum := results.config.whitening.spectrum) not in NAMED_SPECTRA:
        yield InputFile("the noise curve", spectrum)
    for corpus in _corpora(results):
        yield corpus
        for table in tables_beside(Path(corpus.path)):
            yield InputFile(f"a table of {corpus.role}", table)


def without_paths(content: Any, results: Results) -> Any:
    """Text, or lists and dicts of it, in which the run's files have their names alone.

    Users send reports on, and a path would tell of their machine.
    """
    paths = [results.folder, *(file.path for file in named_files_of_run(results))]
    names = {str(path): Path(path).name for path in paths if path and Path(path).is_absolute()}
    longest_first = sorted(names, key=len, reverse=True)

    def shortened(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: shortened(item) for key, item in value.items()}
        if isinstance(value, list):
            return [shortened(item) for item in value]
        for path in longest_first if isinstance(value, str) else ():
            value = value.replace(path, names[path])
        return value

    return shortened(content)


def _corpora(results: Results) -> list[InputFile]:
    """Where the run's events and those of its null were when it began, and where they are now."""
    manifest = results.manifest
    places = [
        (_CORPUS, manifest.input),
        (_CORPUS, file_of(results.location)),
        (_NULL, manifest.null.source),
        (_NULL, manifest.input_files.get(_NULL)),
    ]
    return list(dict.fromkeys(InputFile(role, absolute(path)) for role, path in places if path))


def _files_in(folder: Path, role: str, results: Results) -> Iterator[InputFile]:
    """Only those that the run reads, for earlier outputs may lie among them."""
    inside = f"a file of {role}"
    if role == _NULL and RunStore(folder).manifest_path.is_file():
        yield from (InputFile(inside, path) for path in own_files(folder, "run"))
    reader = SeriesFolder(folder) if results.config.data.recordings else Folder(folder)
    with suppress(InputError):  # a folder that can no longer be read as a corpus
        if reader.is_empty():
            yield from (InputFile(role, path) for path in containers_in(folder))
        elif role == _CORPUS:
            for location in results.plan()["location"].to_pylist():
                yield InputFile(inside, f"{folder}/{location}")
        else:
            for location in reader.list_events().locations:
                yield InputFile(inside, f"{folder}/{location}")
