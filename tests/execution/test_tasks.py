"""The one kind of task, by a toy of that kind."""

import threading
from contextlib import contextmanager

import pyarrow as pa

from gwtopo.execution import Inline, Progress
from gwtopo.execution.tasks import perform_all
from gwtopo.io.stored.store import PartRecord, RunStore


def test_progress_moves_within_a_task_and_each_chunk_gets_a_part(tmp_path):
    steps = []
    halfway = threading.Event()

    class Watching(Progress):
        @contextmanager
        def stage(self, name, total, unit="events"):
            yield lambda count: (steps.append(count), halfway.set())

    class Task:
        stores = (RunStore(tmp_path),)

        @property
        def sizes(self):
            return {3: 100, 5: 20}

        def perform(self, has_gpu, report):
            report(0.25)
            assert halfway.wait(60)
            return [(pa.table({"x": [n]}), PartRecord("", n, "cpu")) for n in self.sizes]

    Task.stores[0].parts_folder.mkdir()
    assert list(perform_all([Task()], "analysing", "s", Inline(), Watching())[0]) == [3, 5]
    assert steps == [30, 90]
    files = sorted(path.name for path in tmp_path.rglob("*"))
    assert files == ["events", "part-000003.parquet", "part-000005.parquet"]
