"""Fit the beat classifier and the noise alert on training data.

Copy classifier.json into dfbank/beats and alert.json into dfbank/quality to ship them.
"""

import json
from pathlib import Path

import numpy as np
import scipy.optimize
import scipy.special
import torch
from experiment import Experiment

import dfbank
from dfbank.beats import classifier
from dfbank.beats.detector import BeatDetector
from dfbank.data.databases.physionet import Annotated, read_noise, read_record, record_names
from dfbank.data.databases.stress_records import MINUTE, bursts, qrs_height
from dfbank.evaluation.beats import VENTRICULAR_SYMBOLS, symbols_at
from dfbank.evaluation.metrics import auc
from dfbank.quality import alert
from dfbank.rates import FS
from dfbank.transforms.highpass import remove_wander

# A second is noisy when the added noise's RMS is over this share of the QRS height.
NOISY_SHARE = 0.05
# Paced and fusion beats are neither sinus nor ventricular; the empty symbol is a false detection.
NEITHER = ["/", "f", "F", "Q", "!", ""]

Examples = tuple[np.ndarray, np.ndarray]


def beat_examples(record: Annotated) -> Examples:
    found = dfbank.analyse(torch.from_numpy(record.leads[0]), FS)
    features = classifier.beat_features(found.low_band_share, found.rr_s).numpy()
    symbols = symbols_at(record, found.beats.numpy())
    used = ~np.isin(symbols, NEITHER)
    return features[used], np.isin(symbols[used], VENTRICULAR_SYMBOLS)


def noise_examples(record: Annotated, noise: dict[str, np.ndarray], seed: int) -> Examples:
    rng, length = np.random.default_rng(seed), 2 * MINUTE
    lead = record.leads[seed % 2]
    height, start = qrs_height(lead, record.beats), rng.integers(len(lead) - length)
    source = noise[rng.choice(["em", "em", "ma", "bw"])][rng.integers(2)]
    source = source[rng.integers(len(source) - length) :][:length]
    on_s, off_s = rng.uniform(10, 40, 2)
    added = bursts(source, on_s, off_s, height, rng.uniform(-6, 24))
    noisy = torch.from_numpy(lead[start : start + length] + added)[None]
    features = alert.noise_features(BeatDetector().subbands(noisy), length)[0].numpy()
    power = (remove_wander(added) ** 2).reshape(-1, round(FS)).mean(-1)
    return features, power > (NOISY_SHARE * height) ** 2


def fit(examples: list[Examples], path: Path) -> list[object]:
    features, labels = (np.concatenate(part) for part in zip(*examples, strict=True))
    design = np.column_stack([features, np.ones(len(features))])

    def loss(weights: np.ndarray) -> float:
        return -scipy.special.log_expit(np.where(labels, 1, -1) * (design @ weights)).mean()

    solution = scipy.optimize.minimize(loss, np.zeros(design.shape[1])).x.round(3)
    fitted = {"weights": solution[:-1].tolist(), "bias": solution[-1]}
    path.write_text(json.dumps(fitted) + "\n")
    scores = design @ solution
    return [path.name, len(labels), int(labels.sum()), auc(scores[labels], scores[~labels])]


def main() -> None:
    experiment = Experiment(__file__, __doc__)
    data, out = experiment.data, experiment.out
    names = record_names(data, "mitdb", "train") + record_names(data, "mitdb", "validation")
    records, noise = [read_record(data, "mitdb", name) for name in names], read_noise(data, "train")
    seconds = [
        noise_examples(record, noise, 12 * number + draw)
        for number, record in enumerate(records)
        for draw in range(12)
    ]
    rows = [
        fit([beat_examples(record) for record in records], out / classifier.WEIGHTS_FILE),
        fit(seconds, out / alert.WEIGHTS_FILE),
    ]
    experiment.table("Fit on training data", ["File", "Examples", "Positive", "AUC"], rows, 3)


if __name__ == "__main__":
    main()
