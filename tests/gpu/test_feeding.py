"""How a GPU is fed: what is in flight, who gets which chunk, and what a bad device costs."""

import json
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pkgutil import resolve_name

import numpy as np
import pytest
from distributed import get_worker

from gwtopo.cuda.backend import CudaBackend
from gwtopo.cuda.batches import Batches, Needs
from gwtopo.cuda.probe import compare
from gwtopo.errors import DeviceError
from gwtopo.events.analysis import Analysis
from gwtopo.events.batches import EventReader
from gwtopo.events.engines import Engines
from gwtopo.events.settings.presets import load_config
from gwtopo.io.events.corpus import open_corpus
from gwtopo.io.spectra import g2net_spectrum
from gwtopo.io.stored.manifests import Manifest
from gwtopo.io.stored.store import RunStore
from gwtopo.spectral.backend import Transformed
from tests.execution.clusters import WITH_GPU, add_worker, cluster
from tests.gpu.tolerances import assert_nearly_same_events
from tests.helpers import QUICK, assert_same_events, gwtopo, run

IN_CHUNKS = ("--chunk-size", 16)


@pytest.fixture(scope="module")
def analysis():
    return Analysis(load_config("paper"), g2net_spectrum())


@pytest.fixture
def before(monkeypatch):
    """A function that makes each call of a method call a hook first, with the same arguments."""

    def patch(target, hook):
        original = resolve_name(target)

        def hooked(*arguments, **options):
            hook(*arguments)
            return original(*arguments, **options)

        monkeypatch.setattr(target, hooked)

    return patch


@pytest.fixture
def in_chunks(before):
    """Set once the first chunk has begun, and so the planning and the first probes are over."""
    begun = threading.Event()
    before("gwtopo.io.stored.store.RunStore.noting_failure", lambda *_: begun.set())
    return begun


@pytest.fixture
def split(tmp_path_factory):
    """Settings whose planes are too large for the device."""
    path = tmp_path_factory.mktemp("config") / "split.toml"
    path.write_text(QUICK.replace("399", "39") + "region.band = [20, 600]\nnull.alpha = 0.5")
    return path


def engines(folder):
    """Of each chunk."""
    store = RunStore(folder)
    manifest = store.read_manifest(Manifest)
    return [record.engine for record in store.records(manifest, manifest.chunks).values()]


class Meeting:
    """The first thread to call it waits for a second. `met` says that one came."""

    def __init__(self, is_open=lambda: True):
        self._is_open = is_open
        self._barrier = threading.Barrier(2, timeout=10)
        self.met = False

    def __call__(self, *_):
        if self._is_open() and not (self.met or self._barrier.broken):
            try:
                self._barrier.wait()
                self.met = True
            except threading.BrokenBarrierError:
                pass


def test_two_tasks_of_one_gpu_do_their_host_work_at_once(
    cupy, corpus, quick, tmp_path, before, in_chunks
):
    host_work = "gwtopo.events.batches.read_block", "gwtopo.io.stored.store.RunStore.write_part"
    meetings = {target: Meeting(in_chunks.is_set) for target in host_work}
    for target, meeting in meetings.items():
        before(target, meeting)
    with cluster(gpu=WITH_GPU | {"nthreads": 2}) as workers:
        options = "--scheduler", workers.scheduler_address, "--device", "cuda"
        run(corpus, tmp_path, quick, *options, "--chunk-size", 1, "--shard", "0/5")
    assert [target for target, meeting in meetings.items() if not meeting.met] == []
    assert engines(tmp_path) == ["whole"] * 16


def test_chunks_are_joined_into_batches(cupy, corpus, quick, tmp_path, before, in_chunks):
    sizes = []
    before(
        "gwtopo.cuda.batches.Batches.start", lambda _, x: sizes.append(len(x) * in_chunks.is_set())
    )
    run(corpus, tmp_path, quick, "--device", "cuda", "--chunk-size", 6)
    assert [size for size in sizes if size] == [48, 32]


@pytest.mark.parametrize("layout", ["folder", "hdf5", "npy"])
def test_no_python_runs_for_each_event(cupy, analysis, corpus, tmp_path, layout):
    """The lines that this thread runs are counted. The lanes only launch, as another test shows."""
    source, listing = open_corpus(corpus)
    if layout == "hdf5":
        gwtopo("pack", corpus, "-o", tmp_path / "corpus.h5")
    if layout == "npy":
        np.save(tmp_path / "corpus.npy", list(source.read(listing.locations, (3, 4096))))
    source, listing = open_corpus(next(tmp_path.glob("corpus.*"), corpus))
    engine = Engines(analysis).gpu.engine

    def lines(events):
        counted = []

        def trace(frame, *_):
            counted.extend(["gwtopo" in frame.f_globals.get("__name__", "")])
            return trace

        former = sys.gettrace()
        sys.settrace(trace)
        engine.measure(EventReader(analysis.config), source, listing.locations[:events])
        sys.settrace(former)
        return sum(counted)

    lines(1)
    assert lines(30) == lines(3) > 100


@pytest.mark.parametrize("can_pin", [True, False])
def test_copies_use_pinned_memory_if_there_is_any(standin, analysis, can_pin):
    standin.device.can_pin = can_pin
    strain = analysis.probe(2)
    found = CudaBackend(analysis.plan, standin).transform(strain)
    assert compare(analysis.backend, strain, found).passed
    assert bool(standin.device.pageable_copies) != can_pin


def test_one_thread_keeps_two_batches_on_the_device_in_two_streams(standin, analysis, monkeypatch):
    meeting = Meeting()
    streams = set()

    def rfft(series, real=standin.fft.rfft):
        streams.add(standin._current_stream())
        meeting()
        return real(series)

    monkeypatch.setattr(standin.fft, "rfft", rfft)
    batches = np.split(analysis.probe(6), 3)
    found = analysis.transform_each(batches, CudaBackend(analysis.plan, standin))
    for strain, batch in zip(batches, found, strict=True):
        assert compare(analysis.backend, strain, Transformed([*batch.planes.values()])).passed
    assert meeting.met
    assert len(streams) == 2


def test_a_chunk_is_never_held_whole(standin, corpus, quick, tmp_path, before, in_chunks):
    standin.device.reported = 16_000_000  # for batches of a few events
    changes = []

    def note(events):
        if in_chunks.is_set():
            changes.append(events)

    before("gwtopo.events.batches.read_block", lambda *arguments: note(len(arguments[1])))
    before("gwtopo.events.batches.EventReader.admit", lambda _, raw, *__: note(-len(raw.strain)))
    run(corpus, tmp_path, quick, "--device", "cuda", "--chunk-size", 40, "--shard", "0/2")
    held = np.cumsum(changes)
    assert held[-1] == 0
    assert held.max() == 2 * max(changes) < 20


@pytest.mark.parametrize(("gigabytes", "events"), [(80, 2048), (12, 2048), (5, 1024), (0.001, 1)])
def test_the_batch_follows_the_devices_memory(standin, gigabytes, events):
    standin.device.reported = int(gigabytes * 10**9)
    assert Batches(standin, list, Needs(1_600_000, 1, 2730)).size == events


@pytest.mark.parametrize("preset", ["paper", "g2net"])
def test_a_batch_takes_no_more_memory_than_was_planned(standin, preset):
    analysis = Analysis(load_config(preset).with_baselines(), g2net_spectrum())
    pipeline = Engines(analysis).gpu.engine.pipeline
    pool = standin.get_default_memory_pool()
    pool.set_limit(size=pool.total_bytes() + 8 * pipeline._needs.event_bytes)
    pipeline.start(analysis.probe(8))()
    assert pipeline.batches.size == 2048


@pytest.fixture
def crowd(cupy, monkeypatch):
    """A function that makes the device run out of memory, on batches whose size passes a test."""

    def install(fails, real=cupy.fft.rfft):
        def rfft(series):
            if fails(series.shape[0]):
                cupy.empty(2**45, np.uint8)
            return real(series)

        monkeypatch.setattr(cupy.fft, "rfft", rfft)

    return install


def test_a_batch_that_does_not_fit_is_halved_and_nothing_is_lost(cupy, analysis, crowd):
    pipeline = Engines(analysis).gpu.engine.pipeline
    pipeline.batches.size = 16
    strain = analysis.probe(23)
    expected = analysis.named(pipeline.start(strain)().values)
    crowd(lambda events: events > 5)  # another job has taken the rest
    found = analysis.named(pipeline.start(strain)().values)
    assert pipeline.batches.size == 4
    assert found.keys() == expected.keys()
    assert np.isclose([*found.values()], [*expected.values()], 2e-3, 1e-4).mean() > 0.99
    crowd(lambda _: True)
    with pytest.raises(DeviceError, match="too little free memory"):
        pipeline.start(strain)()


@pytest.mark.parametrize("events", [1, 3])
def test_a_passing_lack_of_memory_in_a_short_batch_costs_nothing(cupy, analysis, crowd, events):
    pipeline = Engines(analysis).gpu.engine.pipeline
    planned = pipeline.batches.size
    failures = iter([True])
    crowd(lambda _: next(failures, False))
    assert len(pipeline.start(analysis.probe(events))().is_left) == events
    assert pipeline.batches.size == planned


@pytest.mark.parametrize("status", ["CUFFT_INTERNAL_ERROR", "CUFFT_INVALID_PLAN"])
def test_only_cuffts_errors_of_memory_halve_the_batch(cupy, analysis, monkeypatch, status):
    def rfft(series, real=cupy.fft.rfft):
        if series.shape[0] > 3:
            raise RuntimeError(status)
        return real(series)

    monkeypatch.setattr(cupy.fft, "rfft", rfft)
    backend = CudaBackend(analysis.plan, cupy)
    strain = analysis.probe()
    if "INTERNAL" in status:
        assert compare(analysis.backend, strain, backend.transform(strain)).passed
    else:
        with pytest.raises(DeviceError, match=status):
            backend.transform(strain)


def test_batches_of_a_few_sizes_make_no_plan_twice(standin):
    analysis = Analysis(load_config("g2net"), g2net_spectrum())
    pipeline = Engines(analysis).gpu.engine.pipeline
    made = []
    for _ in range(6):  # each lane has plans of its own
        before = standin.device.plans_made
        for events in (1, 2, 3):
            pipeline.start(analysis.probe(events))()
        made.append(standin.device.plans_made - before)
    assert 3 * 7 <= sum(made) <= 2 * 3 * 10  # lanes, sizes, and a batch's transforms


@pytest.mark.parametrize("device", ["auto", "cuda"])
def test_every_chunk_goes_through_a_gpu_and_twice_gives_one_table(
    cupy, corpus, quick, tmp_path, device
):
    with cluster(gpu=WITH_GPU | {"nthreads": 2}, cpu={"nthreads": 1}) as workers:
        options = "--scheduler", workers.scheduler_address, "--device", device, "--chunk-size", 1
        for name in ("first", "second"):
            printed = run(corpus, tmp_path / name, quick, *options, "--shard", "0/4")
    assert engines(tmp_path / "first") == ["whole"] * 20
    assert "workers without a GPU: 1" in printed
    assert_same_events(tmp_path / "first", tmp_path / "second")


@pytest.mark.parametrize(
    ("device", "others", "engine"), [("auto", 0, "split"), ("auto", 1, "cpu"), ("cuda", 1, "split")]
)
def test_auto_takes_the_split_only_if_no_core_is_left_idle(
    cupy, corpus, split, tmp_path, device, others, engine
):
    with cluster(gpu=WITH_GPU, **{"cpu": {"nthreads": 1}} if others else {}) as workers:
        options = "--scheduler", workers.scheduler_address, "--device", device, "--chunk-size", 2
        printed = run(corpus, tmp_path, split, *options, "--shard", "0/20")
    assert engines(tmp_path) == [engine] * 2
    assert ("would leave 1 of them idle" if engine == "cpu" else "has space for 384") in printed


@pytest.mark.parametrize("preset", ["paper", "g2net", "burst"])
def test_threads_may_share_the_cpu_back_end(preset):
    """Those of a GPU's worker do so for the events that the GPU leaves to them."""
    analysis = Analysis(load_config(preset), g2net_spectrum())
    batches = np.split(analysis.probe(16), 8)

    def measure(strain):
        return analysis.measure([analysis.transform_prepared(strain)])

    with ThreadPoolExecutor(4) as threads:
        together = list(threads.map(measure, batches))
    np.testing.assert_equal(together, list(map(measure, batches)))


@pytest.mark.parametrize("device", ["auto", "cuda"])
@pytest.mark.slow
def test_a_bad_gpu_that_joins_late_is_left_out(cupy, corpus, quick, tmp_path, before, device):
    joining = threading.Lock()
    probed = threading.Event()

    def fail_on_the_late_worker():
        if get_worker().name == "late":
            probed.set()
            raise DeviceError("its memory is faulty")

    def let_it_join(*_):
        if joining.acquire(blocking=False):
            threading.Thread(target=add_worker, args=(workers, "late", WITH_GPU)).start()
        if probed.wait(1):
            time.sleep(0.1)

    before("gwtopo.execution.tasks.tune_process", fail_on_the_late_worker)
    before("gwtopo.io.stored.store.RunStore.write_part", let_it_join)
    with cluster(first=WITH_GPU) as workers:
        options = "--scheduler", workers.scheduler_address, "--device", device
        printed = run(corpus, tmp_path, quick, *options, "--chunk-size", 1, "--shard", "0/4")
    assert printed.count("its memory is faulty") == 1
    assert engines(tmp_path) == ["whole"] * 20


@pytest.mark.parametrize("on_dask", [False, True])
def test_a_gpu_that_fails_in_mid_run_costs_no_chunk(
    cupy, corpus, quick, finished, tmp_path, monkeypatch, in_chunks, on_dask
):
    def rfft(series, real=cupy.fft.rfft):
        if in_chunks.is_set():
            raise RuntimeError("an uncorrectable ECC error")
        return real(series)

    monkeypatch.setattr(cupy.fft, "rfft", rfft)
    with cluster(gpu=WITH_GPU) as workers:
        options = [*IN_CHUNKS, *(["--scheduler", workers.scheduler_address] * on_dask)]
        refused = run(corpus, tmp_path, quick, *options, "--device", "cuda", status=1)
        in_chunks.clear()
        printed = run(corpus, tmp_path, quick, *options, "--device", "auto")
    assert "no GPU is left" in refused
    assert "ECC error" in refused
    assert printed.count("ECC error") == 1
    assert "chunks done on the CPU: 5 of 5" in printed
    assert_same_events(tmp_path, finished)
    assert not list(tmp_path.rglob("*.failed"))


def test_a_run_that_the_cpu_began_resumes_on_a_gpu(cupy, corpus, quick, finished, tmp_path):
    run(corpus, tmp_path, quick, *IN_CHUNKS, "--shard", "1/2")
    run(corpus, tmp_path, quick, "--device", "cuda")
    assert sorted(engines(tmp_path)) == ["cpu"] * 2 + ["whole"] * 3
    assert len(json.loads((tmp_path / "manifest.json").read_text())["devices"]) == 2
    assert_nearly_same_events(tmp_path, finished)
    assert "resuming" not in run(corpus, tmp_path, quick)  # its digests are those of the CPU
