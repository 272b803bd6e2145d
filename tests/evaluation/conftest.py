from dataclasses import replace

import pyarrow as pa
import pytest

from gwtopo import Run
from gwtopo.events.results import read_results
from gwtopo.io.events.arrays import IN_MEMORY


@pytest.fixture(scope="package")
def as_run(finished):
    """A function that makes a table the events of a run in memory, with the paper's settings."""
    results = read_results(finished)

    def as_run(table, **null):
        events = pa.Table.from_pandas(table, preserve_index=False)
        manifest = replace(results.manifest, null=replace(results.manifest.null, **null))
        settings = results.config.null.model_copy(update=null)
        made_up = replace(
            results,
            folder=None,
            location=IN_MEMORY,
            manifest=replace(manifest, events=len(table)),
            config=results.config.model_copy(update={"null": settings}),
            analysed=len(table),
            stored_parts=[events.slice(0, 100), events.slice(100)],
            stored_plan=events.select(["id"]),
            stored_digests=[""] * len(table),
        )
        return Run(made_up)

    return as_run
