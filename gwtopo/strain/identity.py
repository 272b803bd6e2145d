"""What makes a search the same as a stored one, an extension of it, or other work."""

import hashlib
from collections.abc import Iterable
from dataclasses import replace

from gwtopo.errors import InputError
from gwtopo.execution import Executor, Progress
from gwtopo.io.settings import differences, flatten
from gwtopo.io.stored import migrations
from gwtopo.io.stored.lifecycle import fingerprint, package_versions, refusal
from gwtopo.io.stored.manifests import SearchManifest
from gwtopo.io.stored.store import PartRecord, RunStore
from gwtopo.io.strain import GivenStrain, Network
from gwtopo.io.strain.stretch import Stretch
from gwtopo.strain.chunks import Span
from gwtopo.strain.config import SearchConfig
from gwtopo.strain.plan import chunk_times, spans_to_search

#: Raise it when what a part holds changes, so that a stored search begins again.
_REVISION = 9


def manifest_of(network: GivenStrain, config: SearchConfig) -> SearchManifest:
    settings = config.model_dump(mode="json")
    strain = {
        f"{name}[{index}]": _identity(stretch)
        for name, stretches in network.items()
        for index, stretch in enumerate(stretches)
    }
    common = fingerprint(settings, len(network) == 1, _REVISION)
    spans = (Span.of(config, network, *own) for own in chunk_times(network, config.search.chunk))
    identities = [fingerprint(common, span.recipe) for span in spans]
    seconds = config.search.chunk + 2 * config.whitening.context
    paths = (str(stretch.path) for stretches in network.values() for stretch in stretches)
    return SearchManifest(
        fingerprint=fingerprint(settings, strain, identities, _REVISION),
        input=", ".join(dict.fromkeys(paths)),
        chunk_count=len(identities),
        config=settings,
        whitening=f"estimated over about {seconds} s at a time",
        versions=package_versions(),
        strain=strain,
        identities=identities,
        choice=network.choice.in_words(),
    )


def _as_in_its_file(stretch: Stretch) -> Stretch:
    return replace(stretch, unchosen={}, skipped=())


def _identity(stretch: Stretch) -> str:
    """Its span, and a digest of its flags. The parts hold the digests of its samples."""
    own = _as_in_its_file(stretch)
    content = (repr(own.vetoed) + "".join(map(repr, own.glitchy))).encode()
    digest = hashlib.sha256(content).hexdigest()[:12]
    return f"GPS {own.start:.3f} to {own.end:.3f} at {own.sample_rate} Hz, {digest}"


def _strain_of(manifest: SearchManifest) -> set[tuple[str, str]]:
    """The detector and the identity of each stretch."""
    return {(key.rpartition("[")[0], identity) for key, identity in manifest.strain.items()}


def _is_of_an_earlier_release(stored: SearchManifest) -> bool:
    today = fingerprint(stored.config, stored.strain, stored.identities, _REVISION)
    return stored.fingerprint != today


def sample_digests(network: Network, config: SearchConfig) -> dict[str, str]:
    """Of the first chunk's strain. A shard reads no other's chunks, so it goes by these."""
    first = Span.of(config, network, *chunk_times(network, config.search.chunk)[0])
    return {str(number): digest for number, digest in enumerate(first.digests())}


def require_no_contradiction(
    store: RunStore,
    network: Network,
    config: SearchConfig,
    wanted: SearchManifest,
    stored: SearchManifest,
) -> None:
    """The `wanted` search may have more strain than the `stored` one, and choose other time."""
    before, now = flatten(stored.config), flatten(wanted.config)
    if _is_of_an_earlier_release(stored):
        before = now | migrations.chosen_settings(stored.config)
    if change := differences(before, now):
        raise refusal(store, change)
    if lacking := sorted(_strain_of(stored) - _strain_of(wanted)):
        raise refusal(store, _why_lacking(*lacking[0], wanted))
    if stored.fingerprint != wanted.fingerprint:
        _require_none_forgotten(store, wanted, stored)
        return
    is_elsewhere = stored.input != wanted.input and store.sample_path.name in stored.digests
    if is_elsewhere and store.read_sample_digests() != sample_digests(network, config):
        raise refusal(store, f"the samples are not those of {stored.input}")


def _why_lacking(detector: str, identity: str, wanted: SearchManifest) -> str:
    span = identity.rpartition(", ")[0]
    if all(name != detector for name, _ in _strain_of(wanted)):
        return f"it has {detector}, of which this command has no strain to search"
    if any(name == detector and own.startswith(span) for name, own in _strain_of(wanted)):
        return f"{detector}'s strain from {span} had other quality flags, or other search.quality"
    return (
        f"it has {detector}'s strain from {span}, and this command does not. To add files, give "
        "the earlier ones too"
    )


def _require_none_forgotten(
    store: RunStore, wanted: SearchManifest, stored: SearchManifest
) -> None:
    """A command that lacks all the vetoes is likelier to be a slip than a change of mind."""
    lifting = {"segments": "a list of all the time", "veto": "an empty list"}
    for option, remedy in lifting.items():
        if option in stored.choice and option not in wanted.choice:
            raise InputError(
                f"{store.folder} holds a run of other work: it was made with --{option} "
                f"{' and '.join(stored.choice[option])}, and this command has none. Nothing in it "
                f"was changed. Pass that again or, to do without it, {remedy}"
            )


def require_open_to_shards(store: RunStore, wanted: SearchManifest, stored: SearchManifest) -> None:
    """Shards may change only a finished search, or those of two commands would undo each other."""
    if stored.fingerprint == wanted.fingerprint or _is_of_an_earlier_release(stored):
        return
    if len(store.records(stored, stored.chunks)) < len(stored.chunks):
        change = why_replaced(wanted, stored)
        raise refusal(store, f"it is not finished, and shards cannot change it, but {change}")


def why_replaced(wanted: SearchManifest, stored: SearchManifest) -> str:
    if _is_of_an_earlier_release(stored):
        return "this release searches the strain in another way"
    if len(wanted.strain) > len(stored.strain):
        return "there is more strain"
    return "other time is chosen"


def require_same_samples(
    store: RunStore,
    stored: SearchManifest,
    records: Iterable[PartRecord],
    network: Network,
    config: SearchConfig,
    executor: Executor,
    progress: Progress,
) -> None:
    """Refuse if the strain from which some parts of the `stored` search were made has changed."""
    records = list(records)
    if not records:
        return
    if stored.identities:
        spans = [Span.of_recipe(config, network, record.details["recipe"]) for record in records]
    else:
        spans = _spans_without_recipes(stored, records, network, config)
    finished = [(span, record.digests) for span, record in zip(spans, records, strict=True)]
    with progress.stage("checking", len(finished), "chunks") as advance:
        outcomes = executor.map(_has_digests, finished, ordered=True)
        for span, is_same in zip(spans, outcomes, strict=True):
            if not is_same:
                raise span.refusal(store)
            advance(1)


def _spans_without_recipes(
    stored: SearchManifest, records: list[PartRecord], network: Network, config: SearchConfig
) -> list[Span]:
    """Those of a search that had all the time of its files, in chunks off the grid."""
    known = _strain_of(stored)
    files = {
        name: [_as_in_its_file(s) for s in own if (name, _identity(s)) in known]
        for name, own in network.items()
    }
    files = {name: own for name, own in files.items() if own}
    times = migrations.chunks_off_the_grid(spans_to_search(files), config.search.chunk)
    return [Span.of(config, files, *times[record.chunk]) for record in records]


def _has_digests(finished: tuple[Span, list[str]]) -> bool:
    span, digests = finished
    return span.digests() == digests
