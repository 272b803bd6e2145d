"""Check that a run or a search would not write over its own inputs."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from gwtopo.api.arguments import AnyPath, as_path
from gwtopo.io.presets import ConfigChoice, presets
from gwtopo.io.stored.lifecycle import has_results
from gwtopo.io.stored.manifests import Manifest
from gwtopo.io.stored.overwriting import InputFile, own_files, refuse_overwriting
from gwtopo.io.stored.store import RunStore


def settings_files(
    config: ConfigChoice, cluster: AnyPath | None, client: Any = None
) -> list[InputFile]:
    """Those of these arguments of `run` or `search` that name a file."""
    is_preset = isinstance(config, Mapping) or config in presets()
    choices = {
        "the configuration": None if is_preset else config,
        "the cluster file": cluster,
        "the scheduler file": client,
    }
    return [
        InputFile(role, as_path(choice).resolve())
        for role, choice in choices.items()
        if isinstance(choice, AnyPath) and as_path(choice).is_file()
    ]


def require_inputs_kept(folder: Path, kind: str, inputs: Iterable[InputFile]) -> None:
    """Refuse a `folder` in which a ``"run"`` or a ``"search"`` would replace one of `inputs`."""
    store = RunStore(folder.resolve())
    outputs = list(own_files(store.folder, kind))
    if store.manifest_path.is_file() and has_results(store, store.read_manifest(Manifest)):
        # It is not written again, so it may stand in for a noise curve that was lost.
        outputs = [path for path in outputs if path != store.spectrum_path]
    refuse_overwriting(outputs, inputs, writer=store.folder)
