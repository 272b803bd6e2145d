"""Commands for features and classifiers."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Exit, Option

import gwtopo
from gwtopo.cli import options
from gwtopo.common.defaults import FOLDS
from gwtopo.common.text_tables import format_table
from gwtopo.errors import InputError

#: The options of `export` that a run has no use for.
_OF_SEARCHES = ("table", "name", "detector")


def export(
    context: Context,
    run: Annotated[Path, Argument(metavar="FOLDER", help="That of a run, or of a search.")],
    output: Annotated[
        Path,
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Ends in .parquet, .h5 or .csv; for a run also .npz; for a search also .xml, "
            ".xml.gz or, for its segments, .txt.",
        ),
    ],
    table: Annotated[
        str | None,
        Option(metavar="WHICH", help="Of a search: triggers, segments or injections."),
    ] = None,
    name: Annotated[
        str | None, Option(metavar="SET", help="Which injections. Default: the latest.")
    ] = None,
    detector: Annotated[
        str | None, Option(metavar="NAME", help="Its own segments, in place of the live time's.")
    ] = None,
    bayes: Annotated[
        bool, Option("--bayes", help="Append log_bayes and its estimates, which use templates.")
    ] = False,
    odds: Annotated[
        bool, Option("--odds", help="Append log_odds and the columns that tell a glitch.")
    ] = False,
    paper: Annotated[
        bool, Option("--paper", help="Append the paper's statistics, and add its p-values.")
    ] = False,
    strata: Annotated[bool, Option("--strata", help="Add Z_2 to Z_7, and each NSM.")] = False,
    true_parameters: Annotated[
        bool, Option("--true-parameters", help="Add the true_* columns, apart from the features.")
    ] = False,
    gps: Annotated[
        bool, Option("--gps", help="Add a cut corpus's GPS times, apart from the features.")
    ] = False,
    arrays: Annotated[
        list[str] | None,
        Option(metavar="LIST", help="For a network: whitened,spectrogram,mask,zeros,image."),
    ] = None,
    size: Annotated[
        str | None,
        Option(metavar="N|FxT", help="Pixels of a plane, as frequencies by times: 64x128."),
    ] = None,
    image_size: Annotated[
        str | None,
        Option(metavar="N|LxB", help="Of the persistence image. Default: --size, or else 32."),
    ] = None,
    sample_rate: Annotated[
        float | None, Option(metavar="HZ", help="A lower rate for the whitened strain.")
    ] = None,
    view: Annotated[
        str | None,
        Option(metavar="NAME", help="Which view the planes show, or 'region'. Default: the first."),
    ] = None,
    workers: options.Workers = None,
    device: options.DeviceChoice = options.Device.auto,
    corpus: options.MovedCorpus = None,
) -> None:
    """Write a run's features or arrays, or a search's triggers, segments or injections."""
    if _is_search(run):
        _refuse_options(context, set(context.params) - set(_OF_SEARCHES), f"{run} is a search")
        _export_search(run, output, table, name, detector)
        return
    _refuse_options(context, set(_OF_SEARCHES), f"{run} is a run")
    events, features = gwtopo.open_run(run, corpus).export(
        output,
        bayes,
        odds,
        paper,
        strata=strata,
        true_parameters=true_parameters,
        gps=gps,
        arrays=",".join(arrays) if arrays else None,
        size=size,
        image_size=image_size,
        sample_rate=sample_rate,
        view=view,
        workers=workers,
        device=device.value,
    )
    beside = ", with their arrays," if arrays else ""
    print(f"{events:,} events by {features:,} features{beside} are in {output}")


def _is_search(folder: Path) -> bool:
    from gwtopo.io.stored.manifests import Manifest
    from gwtopo.io.stored.store import RunStore

    return RunStore(folder.expanduser()).read_manifest(Manifest).kind == "search"


def _refuse_options(context: Context, names: set[str], reason: str) -> None:
    for option in context.command.params:
        is_given = context.params[option.name] not in (option.default, None, ())
        if option.name in names and is_given and not option.required:
            raise InputError(f"{reason}, so it takes no {option.opts[0]}")


def _export_search(
    folder: Path, output: Path, table: str | None, name: str | None, detector: str | None
) -> None:
    from gwtopo.strain.exports import chosen_table

    table = chosen_table(output, table, name, detector)
    count = gwtopo.open_search(folder).export(output, table, name=name, detector=detector)
    rows = f"1 {table.removesuffix('s')} is" if count == 1 else f"{count:,} {table} are"
    print(f"{rows} in {output}")


def train(
    runs: Annotated[
        list[Path], Argument(metavar="RUN...", help="The folders of runs with the same features.")
    ],
    output: Annotated[Path, Option("--output", "-o", metavar="MODEL", help="A JSON file.")],
    seed: options.Seed = 0,
    bayes: Annotated[
        bool,
        Option(help="Build on log_odds and log_bayes, or else use topology alone."),
    ] = True,
    folds: Annotated[
        str, Option(metavar="N|FILE", help="How many, or a table of your own with id and fold.")
    ] = str(FOLDS),
    groups: Annotated[
        Path | None,
        Option(metavar="FILE", help="A table with id and group. Each group stays in one fold."),
    ] = None,
    out_of_fold: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write each event's fold and score, as .csv or .parquet."),
    ] = None,
    corpus: options.MovedCorpus = None,
) -> None:
    """Train a gradient-boosted classifier on the labelled events of one run or several."""
    from gwtopo.api.models import files_of_folds
    from gwtopo.io.stored.overwriting import refuse_overwriting

    if corpus and len(runs) > 1:
        raise InputError("--corpus is for a single run")
    if out_of_fold and out_of_fold.resolve() == output.resolve():
        raise InputError(f"{output}: the model and its out-of-fold scores need a file each")
    chosen = int(folds) if folds.removeprefix("-").isdecimal() else Path(folds)
    opened = [gwtopo.open_run(run, corpus) for run in runs]
    refuse_overwriting([output], files_of_folds(chosen, groups))  # now, for training takes minutes
    for run in opened:
        run._refuse_overwriting(output)
    model = gwtopo.train(
        opened, seed, bayes=bayes, folds=chosen, groups=groups, out_of_fold=out_of_fold
    )
    model.save(output)
    print("{:,} events with a signal and {:,} without".format(*model.counts))
    print("cross-validated AUC {:.3f} [{:.3f}, {:.3f}]\n".format(*model.auc))
    largest = model.importances.head(10).items()
    print(
        format_table(
            ["feature", "share of gain"], [[name, f"{share:.3f}"] for name, share in largest]
        )
    )
    print(f"\nThe model is {output}")
    if out_of_fold:
        print(f"Its out-of-fold scores are in {out_of_fold}")


def predict(
    run: options.RunArgument,
    output: Annotated[Path, Option("--output", "-o", metavar="CSV", help="Kaggle's id,target.")],
    model: Annotated[
        Path | None,
        Option(
            "--model", metavar="MODEL", help="From 'gwtopo train'. Without it, log_odds is used."
        ),
    ] = None,
    unlabelled: Annotated[
        bool, Option("--unlabelled", help="Only events without a label: Kaggle's test set.")
    ] = False,
    fill: Annotated[
        float | None,
        Option(metavar="P", help="For events that have no prediction: Kaggle wants every id."),
    ] = None,
    corpus: options.MovedCorpus = None,
) -> None:
    """Write the probability of a signal for every event."""
    trained = None if model is None else gwtopo.load_model(model)
    opened = gwtopo.open_run(run, corpus)
    if trained:
        predictions = trained.predict(opened, output, unlabelled=unlabelled, fill=fill)
    else:
        predictions = opened.predict(output, unlabelled=unlabelled, fill=fill)
    print(f"{predictions['target'].count():,} predictions are in {output}")
    if predictions.empty:
        print("Every event has a label. Leave out --unlabelled to predict them.")
    if predictions["target"].hasnans:
        raise Exit(options.SOME_UNREADABLE)
