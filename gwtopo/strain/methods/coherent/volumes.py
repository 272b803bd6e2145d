"""Read the volumes of some triggers' seeds from their parts."""

import numpy as np
import pandas as pd

from gwtopo.io.stored.manifests import SearchManifest
from gwtopo.io.stored.parts import read_part
from gwtopo.io.stored.store import RunStore
from gwtopo.spectral.grid import FourierLayout
from gwtopo.strain.methods.coherent.config import CoherentConfig
from gwtopo.strain.methods.coherent.seeds import seed_view
from gwtopo.strain.methods.volumes import SeedVolume
from gwtopo.strain.slides import Clock

_COLUMNS = ("detector", "view", "time", "cells", "packet")

_NOT_KEPT = "this folder does not hold its cells; search again to get them"


def stored_volumes(
    store: RunStore, triggers: pd.DataFrame, config: CoherentConfig
) -> list[SeedVolume | str]:
    """As `Method.volumes`."""
    manifest = store.read_manifest(SearchManifest)
    rate = config.sample_rate
    volumes = {}
    for chunk in triggers["chunk"].unique().tolist():
        own = triggers[triggers["chunk"] == chunk]
        table = read_part(store.part_path(chunk), _COLUMNS)
        record = store.read_record(manifest, chunk)
        if record is None or "cells" not in table.column_names:
            continue
        clock = Clock(**record.details["clock"])
        layout = FourierLayout(rate, round(clock.period * rate), clock.start)
        seeds = table.take(own["seed"].to_numpy()).to_pylist()
        for index, seed in zip(own.index, seeds, strict=True):
            volumes[index] = SeedVolume(
                detector=seed["detector"],
                view=seed_view(config, seed["view"], clock.period),
                layout=layout,
                cells=np.reshape(seed["cells"], (-1, 2)),
                time=seed["time"],
                is_packet=seed["packet"] is not None,
            )
    return [volumes.get(index, _NOT_KEPT) for index in triggers.index]
