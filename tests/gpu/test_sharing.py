"""How chunks share a GPU: what keeps it, what is in flight, and what a bad one costs."""

import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pkgutil import resolve_name

import numpy as np
import pandas as pd
import pytest
from distributed import get_worker

from gwtopo.analysis.presets import load_config
from gwtopo.analysis.stages import Analysis
from gwtopo.errors import DeviceError
from gwtopo.io.spectra import g2net_spectrum
from gwtopo.runs.gpu_share import GpuShare, Pace
from gwtopo.runs.manifests import Manifest
from gwtopo.runs.store import RunStore
from gwtopo.spectral.cuda.backend import CudaBackend
from gwtopo.spectral.cuda.lanes import Usage
from gwtopo.spectral.cuda.probe import compare
from tests.execution.clusters import WITH_GPU, add_worker, cluster
from tests.gpu.test_backend import assert_nearly_same_events
from tests.helpers import assert_same_events, gwtopo, run
from tests.simulated_strain import noise, write_mlgwsc

GPU = "cuda: Stand-in"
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
    before("gwtopo.runs.store.RunStore.noting_failure", lambda *_: begun.set())
    return begun


@pytest.fixture
def always_room(monkeypatch):
    """The stand-in is slower than a core, so "auto" would leave it alone."""
    monkeypatch.setattr(Pace, "has_room", lambda *_: True)
    monkeypatch.setattr("gwtopo.runs.dispatch._TIMED_EVENTS", 1)


def devices(folder):
    """Of each chunk."""
    store = RunStore(folder)
    manifest = store.read_manifest(Manifest)
    return [record.device for record in store.records(manifest, manifest.chunks).values()]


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


HOST_WORK = (
    "gwtopo.analysis.batches.EventReader.batches",
    "gwtopo.noise.events.model.NoiseModel.prepare",
    "gwtopo.spectral.cuda.views.DeviceView.unpack",
)


def test_two_chunks_of_one_gpu_do_their_host_work_at_once(
    standin, corpus, quick, tmp_path, before, in_chunks
):
    meetings = {target: Meeting(in_chunks.is_set) for target in HOST_WORK}
    for target, meeting in meetings.items():
        before(target, meeting)
    with cluster(gpu=WITH_GPU | {"nthreads": 2}) as workers:
        options = "--scheduler", workers.scheduler_address, "--device", "cuda"
        run(corpus, tmp_path, quick, *options, "--chunk-size", 4, "--shard", "0/10")
    assert [target for target, meeting in meetings.items() if not meeting.met] == []
    assert devices(tmp_path) == [GPU, GPU]


def test_two_chunks_of_a_search_condition_their_strain_at_once(standin, tmp_path, before):
    meeting = Meeting()
    before("gwtopo.strain.spans.Span.whiten", meeting)
    path = write_mlgwsc(tmp_path / "in", H1=noise(20, 1), L1=noise(20, 2))
    (tmp_path / "c.toml").write_text('base = "search-coincident"\nsearch.chunk = 12')
    with cluster(gpu=WITH_GPU | {"nthreads": 2}) as workers:
        options = "--scheduler", workers.scheduler_address, "--device", "cuda"
        gwtopo("search", path, "-o", tmp_path / "out", "--config", tmp_path / "c.toml", *options)
    assert meeting.met
    assert set(devices(tmp_path / "out")) == {GPU}


@pytest.mark.parametrize("can_pin", [True, False])
def test_copies_use_pinned_memory_if_there_is_any(standin, analysis, can_pin):
    standin.device.can_pin = can_pin
    strain = analysis.probe(2)
    found = CudaBackend(analysis.plan, standin).transform(strain)
    assert compare(analysis.backend.transform(strain), found).passed
    assert standin.device.pageable_copies == (0 if can_pin else 2)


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
        assert compare(analysis.backend.transform(strain), batch.transformed).passed
    assert meeting.met
    assert len(streams) == 2


def test_a_chunk_is_never_held_whole(standin, corpus, quick, tmp_path, before, in_chunks):
    standin.device.reported = 16_000_000  # for batches of a few events
    changes = []

    def note(events):
        if in_chunks.is_set():
            changes.append(events)

    before("gwtopo.noise.events.model.NoiseModel.prepare", lambda _, strain: note(len(strain)))
    before(
        "gwtopo.inference.paper.PaperMethod.measure", lambda _, views: note(-len(views[0].nsm) // 3)
    )
    run(corpus, tmp_path, quick, "--device", "cuda", "--chunk-size", 40, "--shard", "0/2")
    held = np.cumsum(changes)
    assert held[-1] == 0
    assert held.max() == 2 * max(changes) < 20


@pytest.mark.parametrize("preset", ["paper", "g2net", "burst"])
def test_a_batch_is_bounded_by_its_bytes_on_the_host(standin, preset):
    standin.device.reported = 80 * 10**9
    analysis = Analysis(load_config(preset), g2net_spectrum())
    backend = CudaBackend(analysis.plan, standin)
    strain = analysis.probe(1)
    downloaded = backend.transform(strain).views[0].power
    while downloaded.base is not None:
        downloaded = downloaded.base
    assert 20e6 < backend.batch_size * (strain.nbytes + downloaded.nbytes) < 26e6


@pytest.mark.usefixtures("standin", "always_room")
def test_under_auto_a_worker_without_a_gpu_takes_whole_chunks(corpus, quick, finished, tmp_path):
    with cluster(gpu=WITH_GPU, cpu={"nthreads": 1}) as workers:
        options = "--scheduler", workers.scheduler_address, "--device", "auto"
        printed = run(corpus, tmp_path, quick, *options, *IN_CHUNKS)
    used = devices(tmp_path)
    assert json.loads((tmp_path / "manifest.json").read_text())["devices"] == ["cpu", GPU]
    assert f"chunks: {used.count('cpu')} on cpu, {used.count(GPU)} on {GPU}" in printed
    assert_nearly_same_events(tmp_path, finished)
    ours, theirs = (RunStore(f).part_path(used.index("cpu")) for f in (tmp_path, finished))
    pd.testing.assert_frame_equal(pd.read_parquet(ours), pd.read_parquet(theirs), check_exact=True)


def test_under_cuda_every_chunk_goes_through_a_gpu(standin, corpus, quick, tmp_path):
    with cluster(gpu=WITH_GPU, cpu={"nthreads": 1}) as workers:
        options = "--scheduler", workers.scheduler_address, "--device", "cuda"
        printed = run(corpus, tmp_path, quick, *options, "--chunk-size", 2, "--shard", "0/10")
    assert devices(tmp_path) == [GPU] * 4
    assert "workers without a GPU: 1" in printed


@pytest.mark.parametrize("preset", ["paper", "g2net", "burst"])
def test_threads_may_share_the_cpu_back_end(preset):
    """Those of a GPU's worker do so whenever the GPU has no room for their chunks."""
    analysis = Analysis(load_config(preset), g2net_spectrum())
    batches = np.split(analysis.probe(16), 8)

    def measure(strain):
        return analysis.measure([analysis.transform_prepared(strain)])

    with ThreadPoolExecutor(4) as threads:
        together = list(threads.map(measure, batches))
    np.testing.assert_equal(together, list(map(measure, batches)))


class Timed:
    """A back end that takes so many seconds for each event, on a clock that only it moves."""

    name = "timed"
    batch_size = 4

    def __init__(self, clock, seconds):
        self._clock = clock
        self.seconds = seconds
        self.usage = Usage(0.0, 0)

    def transform(self, strain):
        self.start(strain).wait()

    def start(self, strain):
        def result():
            return None

        def wait():
            spent = self.seconds * len(strain)
            self._clock.now += spent
            self.usage = Usage(self.usage.seconds + spent, self.usage.events + len(strain))

        result.wait = wait
        return result


class Clock:
    now = 0.0

    def perf_counter(self):
        return self.now

    monotonic = perf_counter


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    monkeypatch.setattr("gwtopo.runs.gpu_share.time", clock)
    return clock


def admitted(share, threads=8):
    """How many of so many simultaneous chunks get the GPU."""
    if not threads:
        return 0
    with share.claim() as gpu:
        return (gpu is not None) + admitted(share, threads - 1)


@pytest.mark.parametrize(("seconds", "chunks"), [(0.01, 8), (0.3, 4), (1.5, 1), (2.5, 0)])
def test_a_gpu_gets_as_many_chunks_as_keep_it_busy(clock, seconds, chunks):
    share = GpuShare(Timed(clock, seconds / 1000), Timed(clock, 1 / 1000), np.zeros(4))
    assert admitted(share) == chunks


def test_the_share_follows_the_host_work_that_chunks_turn_out_to_need(clock):
    share = GpuShare(Timed(clock, 0.0015), Timed(clock, 0.001), np.zeros(4))
    with share.claim() as gpu:
        gpu.transform(np.zeros(100))
        clock.now += 100 * 0.007
    assert admitted(share) == 5


def test_other_threads_do_not_wait_long_while_a_slow_gpu_is_timed(clock, monkeypatch):
    monkeypatch.setattr("gwtopo.runs.gpu_share._PATIENCE", 0.01)
    gpu = Timed(clock, 0.0001)
    share = GpuShare(gpu, Timed(clock, 0.001), np.zeros(4))
    meanwhile = []
    with ThreadPoolExecutor(1) as other:
        gpu.transform = lambda _: meanwhile.append(other.submit(admitted, share, 1).result(10))
        assert admitted(share, 1) == 1
    assert meanwhile == [0, 0, 0]


def test_a_gpu_that_was_slow_for_a_while_gets_a_second_chance(clock):
    gpu = Timed(clock, 0.1)
    share = GpuShare(gpu, Timed(clock, 0.001), np.zeros(4))
    assert admitted(share) == 0
    gpu.seconds = 0.0003
    assert admitted(share) == 0
    clock.now += 31
    assert admitted(share) == 4


@pytest.mark.usefixtures("standin", "always_room")
@pytest.mark.parametrize("device", ["auto", "cuda"])
def test_a_bad_gpu_that_joins_late_is_left_out(corpus, quick, tmp_path, before, device):
    joining = threading.Lock()
    probed = threading.Event()

    def fail_on_the_late_worker(_):
        if get_worker().name == "late":
            probed.set()
            raise DeviceError("its memory is faulty")

    def let_it_join(*_):
        if joining.acquire(blocking=False):
            threading.Thread(target=add_worker, args=(workers, "late", WITH_GPU)).start()
        if probed.wait(1):
            time.sleep(0.1)

    before("gwtopo.analysis.stages.Analysis.gpu_backend", fail_on_the_late_worker)
    before("gwtopo.runs.store.RunStore.write_part", let_it_join)
    with cluster(first=WITH_GPU) as workers:
        options = "--scheduler", workers.scheduler_address, "--device", device
        printed = run(corpus, tmp_path, quick, *options, "--chunk-size", 1, "--shard", "0/8")
    assert printed.count("its memory is faulty") == 1
    assert len(devices(tmp_path)) == 10
    assert set(devices(tmp_path)) == ({GPU} if device == "cuda" else {"cpu", GPU})


@pytest.mark.usefixtures("always_room")
@pytest.mark.parametrize("on_dask", [False, True])
def test_a_gpu_that_fails_in_mid_run_costs_no_chunk(
    standin, corpus, quick, finished, tmp_path, monkeypatch, in_chunks, on_dask
):
    def rfft(series, real=standin.fft.rfft):
        if in_chunks.is_set():
            raise standin.CUDARuntimeError(214)
        return real(series)

    monkeypatch.setattr(standin.fft, "rfft", rfft)
    with cluster(gpu=WITH_GPU) as workers:
        options = [*IN_CHUNKS, *(["--scheduler", workers.scheduler_address] * on_dask)]
        refused = run(corpus, tmp_path, quick, *options, "--device", "cuda", status=1)
        in_chunks.clear()
        printed = run(corpus, tmp_path, quick, *options, "--device", "auto")
    assert "no GPU is left" in refused
    assert "CUDA error 214" in refused
    assert printed.count("CUDA error 214") == 1
    assert_same_events(tmp_path, finished)
    assert not list(tmp_path.rglob("*.failed"))
