"""Derive the adaptive wavelet Wiener filter's table of settings from training data.

Training windows get muscle or white noise from -10 to 30 dB and are sorted by the SNR that the
filter itself estimates. Each range takes the settings with the best mean SNR against the truth.
Copy adaptive_wavelet_wiener.json into dfbank/denoisers/papers to ship it.
"""

import itertools
import json

import numpy as np
import torch
from experiment import Experiment
from matplotlib.figure import Figure

from dfbank.data.databases.physionet import read_noise, read_record, record_names
from dfbank.functional import add_noise
from dfbank.metrics import snr
from dfbank.nn import AdaptiveWaveletWiener, WaveletWiener
from dfbank.nn.papers.adaptive_wavelet_wiener import TABLE_FILE
from dfbank.rates import WINDOW
from dfbank.transforms.highpass import remove_wander

EDGES_DB = [0.0, 7.0, 14.0, 21.0]
WINDOWS_PER_RECORD = 12
GRID = [
    {"pilot_wavelet": pilot, "wiener_wavelet": wiener, "levels": levels, "rule": rule, "k": k}
    for (pilot, wiener), levels, (rule, k) in itertools.product(
        [("db4", "bior1.3"), ("sym2", "bior1.3"), ("db4", "sym2")],
        [3, 4, 5, 6],
        [
            ("hard", 2.8),
            ("hard", 3.6),
            ("hybrid", 2.0),
            ("hybrid", 2.8),
            ("hybrid", 3.6),
            ("soft", 2.0),
        ],
    )
]


def main() -> None:
    experiment, rng = Experiment(__file__, __doc__), np.random.default_rng(0)
    muscle = remove_wander(read_noise(experiment.data, "train")["ma"])
    clean, noisy, levels = [], [], []
    for name in record_names(experiment.data, "mitdb", "train"):
        leads = remove_wander(read_record(experiment.data, "mitdb", name).leads)
        for draw in range(WINDOWS_PER_RECORD):
            clean.append(leads[draw % 2, rng.integers(leads.shape[-1] - WINDOW) :][:WINDOW].copy())
            noise = muscle[rng.integers(2), rng.integers(muscle.shape[-1] - WINDOW) :][:WINDOW]
            levels.append(rng.uniform(-10, 30))
            noise = noise if draw % 4 < 2 else rng.standard_normal(WINDOW)
            noisy.append(add_noise(clean[-1], noise, levels[-1]))
    x, truth = torch.tensor(np.array(noisy)).float(), np.array(clean)

    estimates = AdaptiveWaveletWiener([], [{}]).estimate_snr(x).median(-1).values.numpy()
    ranges = np.digitize(estimates, EDGES_DB)
    gains = np.array([snr(WaveletWiener(**row)(x).numpy(), truth) - levels for row in GRID])  # type: ignore[arg-type]
    rows, lines = [], []
    for index, (low, high) in enumerate(itertools.pairwise([-np.inf, *EDGES_DB, np.inf])):
        means = gains[:, ranges == index].mean(-1)
        rows.append(GRID[means.argmax()])
        fixed = means[GRID.index(GRID[0] | {"levels": 4})]
        count = int((ranges == index).sum())
        lines.append([f"{low:g} to {high:g}", count, *rows[-1].values(), means.max(), fixed])
    headings = ["Estimated SNR, dB", "Windows", *GRID[0], "Gain, dB", "At the paper's settings"]
    experiment.table("Best settings on training data", headings, lines, 1)
    table = {"edges_db": EDGES_DB, "rows": rows}
    (experiment.out / TABLE_FILE).write_text(json.dumps(table, indent=2) + "\n")

    figure = Figure(figsize=(6, 4.5), layout="constrained")
    ax = figure.subplots()
    is_muscle = np.arange(len(levels)) % 4 < 2
    for label, chosen in (("muscle", is_muscle), ("white", ~is_muscle)):
        ax.plot(np.array(levels)[chosen], estimates[chosen], ".", label=label)
    ax.hlines(EDGES_DB, -10, 30, "grey", lw=0.5)
    ax.set(xlabel="True SNR, dB", ylabel="Estimated SNR, dB")
    ax.legend()
    experiment.save(figure)


if __name__ == "__main__":
    main()
