"""What gwtopo's masks and features add to a small convolutional network, among glitches.

    python -m benchmarks.network FOLDER [--events N] [--seed S] [--other CORPUS LABELS]

It needs PyTorch. The network is trained on N simulated events, a third of them with a glitch, and
judged on N/2 others, and on any ``--other`` corpus. Each choice of inputs gets the same layers,
steps and seeds, and its score is the mean over those seeds. Corpora and runs are kept in FOLDER.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import torch
from sklearn.metrics import roc_auc_score
from torch import nn

import gwtopo

#: Whether the network gets the masks, and the features, beside the spectrograms.
INPUTS = {
    "spectrograms": (False, False),
    "with masks": (True, False),
    "with features": (False, True),
    "with both": (True, True),
}
SEEDS = 3
EPOCHS = 6
BATCH = 128


@dataclass
class Events:
    run: gwtopo.Run
    ids: np.ndarray
    labels: torch.Tensor
    power: torch.Tensor
    masks: torch.Tensor
    features: torch.Tensor

    @classmethod
    def of(cls, corpus, folder, labels=None):
        run = gwtopo.run(corpus, folder / "run", labels=labels, config={"null.size": 199})
        if not (folder / "arrays.h5").exists():
            run.export(folder / "arrays.h5", arrays=["spectrogram", "mask"], size=(32, 64))
        with h5py.File(folder / "arrays.h5") as file:
            names = "label", "spectrogram", "mask", "features"
            label, power, masks, features = (torch.from_numpy(file[name][:]) for name in names)
            ids = file["id"].asstr()[:]
        # A glitch makes either of them huge.
        return cls(run, ids, label.float(), power.log1p(), masks, features.asinh())

    @classmethod
    def simulated(cls, folder, count, seed):
        folder.mkdir(parents=True, exist_ok=True)
        if not (corpus := folder / "corpus.h5").exists():
            gwtopo.simulate(count, corpus, seed=seed, population="g2net", glitch_fraction=1 / 3)
        return cls.of(corpus, folder)


class Network(nn.Module):
    """Three convolutions, then two dense layers. An input that is left out is zero."""

    def __init__(self, training, has_masks, has_features):
        super().__init__()
        self.has_masks = has_masks
        self.has_features = has_features
        self.centre = training.features.mean(dim=0)
        self.scale = training.features.std(dim=0) + 1e-3
        layers = []
        for before, after in ((2 * training.power.shape[1], 16), (16, 32), (32, 32)):
            layers += [nn.Conv2d(before, after, 3, 2, 1), nn.BatchNorm2d(after), nn.ReLU()]
        self.see = nn.Sequential(*layers, nn.Flatten(), nn.Dropout(0.5), nn.Linear(32 * 4 * 8, 32))
        self.read = nn.Sequential(nn.Dropout(0.1), nn.Linear(len(self.centre), 32))
        self.decide = nn.Sequential(nn.ReLU(), nn.Linear(64, 32), nn.ReLU(), nn.Linear(32, 1))

    def forward(self, events, rows):
        planes = torch.cat([events.power[rows], events.masks[rows] * float(self.has_masks)], dim=1)
        features = (events.features[rows] - self.centre) / self.scale * self.has_features
        seen = self.see(planes.contiguous(memory_format=torch.channels_last))
        return self.decide(torch.cat([seen, self.read(features)], dim=1))[:, 0]


def trained(training, inputs, seed):
    torch.manual_seed(seed)
    network = Network(training, *inputs)
    count = len(training.labels)
    batches = [rows for _ in range(EPOCHS) for rows in torch.randperm(count).split(BATCH)]
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.1)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 3e-3, len(batches))
    for rows in batches:
        optimiser.zero_grad()
        loss = nn.BCEWithLogitsLoss()(network(training, rows), training.labels[rows])
        loss.backward()
        optimiser.step()
        schedule.step()
    return network.eval()


@torch.no_grad()
def scores_of(network, events):
    batches = torch.arange(len(events.labels)).split(BATCH)
    return torch.cat([network(events, rows) for rows in batches]).numpy()


def report(title, events, networks):
    means = pd.DataFrame({"id": events.ids})
    print(f"\n{title}: {len(means):,} events. The AUC of each seed's network:")
    for name, of_seeds in networks.items():
        scores = [scores_of(network, events) for network in of_seeds]
        print(f"  {name:14}", *(f"{roc_auc_score(events.labels, s):.4f}" for s in scores))
        means[name] = np.mean(scores, axis=0)
    evaluation = events.run.evaluate(scores=means, statistics="log_odds", reference="spectrograms")
    overall = "stratum == 'all' and reading == 'signals'"
    areas = evaluation.auc.query(overall)[["statistic", "auc", "low", "high"]]
    found = evaluation.found.query(f"{overall} and fpr == 0.01")[["statistic", "found"]]
    gaps = evaluation.differences.set_index("statistic")
    gains = -gaps[["value", "high", "low"]].set_axis(["gain", "from", "to"], axis=1)
    table = areas.merge(found).join(gains, on="statistic")
    print(table.round(4).to_string(index=False))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--events", type=int, default=16_000)
    parser.add_argument("--seed", type=int, default=26)
    parser.add_argument("--other", nargs=2, type=Path, metavar=("CORPUS", "LABELS"))
    chosen = parser.parse_args()
    torch.set_num_threads(1)

    training = Events.simulated(chosen.folder / "training", chosen.events, chosen.seed)
    tests = {"Ours": Events.simulated(chosen.folder / "test", chosen.events // 2, chosen.seed + 1)}
    if chosen.other:
        corpus, labels = chosen.other
        tests["Other"] = Events.of(corpus, chosen.folder / "other", labels)
    networks = {
        name: [trained(training, inputs, seed) for seed in range(SEEDS)]
        for name, inputs in INPUTS.items()
    }
    for title, events in tests.items():
        report(title, events, networks)


if __name__ == "__main__":
    main()
