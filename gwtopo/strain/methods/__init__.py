"""The methods of search. A preset names one by its key ``method``; see `interface` for the rest."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from gwtopo.common.defaults import SEARCH_PRESET, SEARCH_PRESETS
from gwtopo.errors import InputError, suggest
from gwtopo.io.presets import Chosen, origin_of, read_settings
from gwtopo.io.settings import merge
from gwtopo.io.stored.manifests import Manifest, SearchManifest
from gwtopo.io.stored.store import RunStore
from gwtopo.strain.methods.binaries import Binaries
from gwtopo.strain.methods.coherent import Coherent
from gwtopo.strain.methods.interface import Method

#: Each is made from its settings, and from what an error should call those.
METHODS: dict[str, Callable[[Mapping[str, Any], object], Method]] = {
    "coherent": Coherent,
    "binaries": Binaries,
}


def load_method(choice: Chosen = SEARCH_PRESET) -> Method:
    """The method that a preset names, with a user's changes to its settings."""
    origin = origin_of(choice)
    preset, changes = read_settings(choice, SEARCH_PRESET)
    if changes["base"] not in SEARCH_PRESETS:
        raise InputError(f"{origin}: is a configuration for 'gwtopo run'; use base = 'search'")
    settings = merge(preset, changes)
    name = str(settings["method"])
    if name not in METHODS:
        raise InputError(f"{origin}: unknown method {name!r}. {suggest(name, METHODS)}")
    return METHODS[name](settings, origin)


def stored_method(manifest: SearchManifest) -> Method | None:
    """None if it is not among the `METHODS`. A setting that the search lacks is the preset's."""
    return load_method(manifest.config) if manifest.config["method"] in METHODS else None


def require_resumable(folder: Path) -> None:
    """Refuse a folder that holds a search whose method is not among the `METHODS`."""
    store = RunStore(folder)
    manifest = store.read_manifest(Manifest) if store.manifest_path.is_file() else None
    if isinstance(manifest, SearchManifest) and manifest.config["method"] not in METHODS:
        raise InputError(
            f"{folder}: holds a {manifest.config['method']} search, which this gwtopo cannot "
            "continue. Nothing in it was changed. Search again into a new folder"
        )
