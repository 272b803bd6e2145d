"""Commands for features and classifiers."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from gwtopo.cli import options
from gwtopo.cli.results import open_finished
from gwtopo.cli.tables import print_table
from gwtopo.errors import InputError


def export(
    run: options.Run,
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="Ends in .parquet, .npz, .h5 or .csv.")
    ],
) -> None:
    """Write the feature matrix, with ids and labels."""
    from gwtopo.learn.export import writer_for
    from gwtopo.learn.features import read_features

    write = writer_for(output)
    features = read_features(open_finished(run))
    write(output, features)
    print(f"{len(features.ids):,} events by {len(features.names):,} features are in {output}")


def train(
    run: options.Run,
    output: Annotated[Path, Option("--output", "-o", metavar="MODEL", help="A JSON file.")],
    seed: options.Seed = 0,
) -> None:
    """Train a gradient-boosted classifier on a run's labelled events."""
    from gwtopo.execution import Progress
    from gwtopo.learn.features import read_features
    from gwtopo.learn.model import save_model
    from gwtopo.learn.training import train_model
    from gwtopo.learn.whitening import describe_whitening

    status = open_finished(run)
    model = train_model(read_features(status), status.config.features(), seed, Progress())
    model.training["whitening"] = describe_whitening(status)
    save_model(output, model)
    print("{signals:,} events with a signal and {noise:,} without".format(**model.training))
    auc = "{value:.3f} [{low:.3f}, {high:.3f}]".format(**model.training["auc"])
    print(f"cross-validated AUC {auc}\n")
    largest = list(model.importances.items())[:10]
    print_table(["feature", "share of gain"], [[name, f"{share:.3f}"] for name, share in largest])
    print(f"\nThe model is {output}")


def predict(
    run: options.Run,
    model: Annotated[Path, Option("--model", metavar="MODEL", help="From 'gwtopo train'.")],
    output: Annotated[Path, Option("--output", "-o", metavar="CSV", help="Kaggle's id,target.")],
    unlabelled: Annotated[
        bool, Option("--unlabelled", help="Only events without a label: Kaggle's test set.")
    ] = False,
) -> None:
    """Write the probability of a signal for every event."""
    from gwtopo.io.text import write_csv
    from gwtopo.learn.features import read_features
    from gwtopo.learn.model import load_model
    from gwtopo.learn.whitening import whitening_warning

    trained = load_model(model)
    status = open_finished(run)
    features = read_features(status)
    if mismatch := trained.mismatch(status.config.features(), features.names):
        raise InputError(f"{model} was trained on other features than {run} has: {mismatch}")
    if warning := whitening_warning(trained.training.get("whitening"), status):
        print(f"warning: {warning}", file=sys.stderr)
    targets = dict(zip(features.ids, trained.predict(features.matrix).tolist(), strict=True))
    plan = status.store.read_plan()
    ids = (plan.filter(plan["label"].is_null()) if unlabelled else plan)["id"].to_pylist()
    write_csv(output, ["id", "target"], [(name, targets.get(name, 0.5)) for name in ids])
    print(f"{len(ids):,} predictions are in {output}")
    if not ids:
        print("Every event has a label. Leave out --unlabelled to predict them.")
    if unreadable := sum(name not in targets for name in ids):
        print(f"{unreadable:,} events were unreadable. They get 0.5, since Kaggle wants every id.")
        raise Exit(options.SOME_UNREADABLE)
