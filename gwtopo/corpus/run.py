"""A run from end to end: plan, spectrum, null, then every chunk that is not done yet."""

from functools import partial
from pathlib import Path

from gwtopo.analysis.config import Config
from gwtopo.common import defaults, limits
from gwtopo.common.compiled import announce_compiling
from gwtopo.corpus.chunks import Chunk
from gwtopo.corpus.inputs import open_input
from gwtopo.corpus.own_null import open_null
from gwtopo.corpus.plan import make_plan
from gwtopo.corpus.prepare import check_released_run, create_run, ensure_null, require_same_run
from gwtopo.corpus.rerun import WatchedSource, finished_chunks
from gwtopo.errors import InputError
from gwtopo.execution import Executor, Progress
from gwtopo.noise.findings import Finding
from gwtopo.runs.dispatch import dispatch
from gwtopo.runs.lifecycle import conclude, open_run, record_input
from gwtopo.runs.manifests import Manifest
from gwtopo.runs.shards import WHOLE, Shard
from gwtopo.runs.status import Status
from gwtopo.runs.store import RunStore


def run_corpus(
    corpus_path: Path,
    folder: Path,
    config: Config,
    executor: Executor,
    progress: Progress,
    *,
    labels: Path | None = None,
    null: Path | None = None,
    chunk_size: int = defaults.CHUNK_SIZE,
    device: str = "cpu",
    shard: Shard = WHOLE,
) -> Status:
    """Analyse a shard of a corpus into `folder`. A rerun resumes, with the first's chunk size."""
    if not 1 <= chunk_size <= limits.CHUNK_EVENTS:
        raise InputError(f"a chunk holds 1 to {limits.CHUNK_EVENTS:,} events, not {chunk_size:,}")
    corpus = source, listing = open_input(corpus_path, labels, config.data)
    plan = make_plan(listing)
    store = RunStore(folder.resolve())
    progress.note(f"events: {len(plan):,}, of which {plan['label'].null_count:,} have no label")
    own_null = open_null(null, config, source, progress, sharded=shard != WHOLE) if null else None

    has_begun_the_run = False

    def create() -> Manifest:
        nonlocal has_begun_the_run
        has_begun_the_run = True
        watched = WatchedSource(source)
        created = create_run(store, config, (watched, listing), plan, chunk_size, own_null)
        store.write_sample_digests(watched.digests_by_id(listing))
        return created

    check = partial(require_same_run, store, config, plan, own_null)
    with announce_compiling(progress.note):
        manifest = open_run(store, create, check, progress)
    progress.note(f"noise spectrum: {manifest.spectrum['origin']}")
    _tell(manifest.findings, progress)
    if not own_null:
        progress.note("p-values: against simulated Gaussian noise; for real noise, see --null")
    ensure_null(store, config, own_null, executor, progress)

    chunks = [
        Chunk(store, manifest.fingerprint, source, number, plan[manifest.rows(number)])
        for number in shard.of(manifest.chunks)
    ]
    done = {}
    if not has_begun_the_run:
        done = finished_chunks(chunks, store, manifest, config.data.shape, executor, progress)
        record_input(store, manifest, str(source.path), progress)
    if manifest.noise is None:
        _tell(check_released_run(store, config, corpus, progress), progress)
    pending = [chunk for chunk in chunks if chunk.number not in done]
    if done and pending:
        progress.note(f"resuming: {len(done):,} of {len(chunks):,} chunks are done")
    done |= dispatch(pending, "events", device, executor, progress)
    return conclude(store, done, progress)


def _tell(findings: list[Finding], progress: Progress) -> None:
    for finding in findings:
        progress.note(finding.labelled())
