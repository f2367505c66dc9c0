"""Pham et al., Tables 2 to 5, scored against the clean record and against the noisy input."""

from pathlib import Path
from typing import Any

import numpy as np
from experiment import Experiment
from matplotlib.figure import Figure

import dfbank
from dfbank.data.databases.physionet import read_noise, read_record
from dfbank.data.databases.stress_records import (
    LEVELS_DB,
    MINUTE,
    NOISY_SPANS,
    SOURCES,
    stress_name,
)
from dfbank.functional import add_noise
from dfbank.metrics import snr
from dfbank.rates import FS
from dfbank.transforms.highpass import remove_wander

FILTERS = {"WF": "wavelet", "WWF": "wavelet-wiener", "AWWF": "adaptive-wavelet-wiener"}
TABLE_2 = {
    "hard": (34.39, 34.35, 34.62, 36.28, 37.68, 38.22),
    "soft": (33.34, 33.37, 33.68, 35.44, 37.02, 37.51),
    "hybrid": (33.34, 33.30, 31.39, 34.17, 35.25, 35.93),
}
TABLE_3 = {
    ("haar", "bior1.3"): (36.57, 37.40),
    ("db4", "sym2"): (36.94, 37.46),
    ("db4", "bior1.3"): (37.68, 38.22),
    ("db4", "coif1"): (36.91, 37.47),
    ("sym2", "bior1.3"): (37.62, 38.17),
    ("sym2", "coif1"): (36.80, 37.40),
    ("rbio1.3", "coif1"): (36.99, 37.54),
}
TABLE_4 = (32.9, 32.8, 31.1, 33.8, 34.9, 35.6)
TABLE_5 = {"WF": 18.72, "WWF": 20.73, "AWWF": 24.51}


def noisy_minutes(data: Path, database: str, names: list[str]) -> np.ndarray:
    """``(records, spans, time)``: the first lead in the two whole spans of test noise."""
    leads = [read_record(data, database, name).leads[0] for name in names]
    return np.array([[lead[span] for span in NOISY_SPANS[:2]] for lead in leads])


def scores(clean: np.ndarray, noisy: np.ndarray, method: str, **settings: Any) -> np.ndarray:
    """Per level: equation 8 with the input for the signal, and the gain against the truth."""
    output = dfbank.denoise(noisy.astype(np.float32), FS, dfbank.load(method, **settings))
    against_input = 10 * np.log10((noisy**2).sum(-1) / ((output - noisy) ** 2).sum(-1))
    truth = remove_wander(clean)
    gain = snr(remove_wander(output), truth) - snr(remove_wander(noisy), truth)
    return np.stack([against_input, gain]).mean((-1, -2))


def main() -> None:
    experiment = Experiment(__file__, __doc__)
    data = experiment.data
    clean = noisy_minutes(data, "mitdb", list(SOURCES))
    stressed = np.array(
        [noisy_minutes(data, "nstdb", [stress_name(s, db) for s in SOURCES]) for db in LEVELS_DB]
    )
    key = "(paper / ours against the input / our true gain, dB)"

    def cells(paper: tuple[float, ...], ours: np.ndarray) -> list[str]:
        return [f"{p:.1f} / {a:.1f} / {b:z.2f}" for p, a, b in zip(paper, *ours, strict=True)]

    levels = [f"{level} dB" for level in LEVELS_DB]
    rows = [
        [rule, *cells(paper, scores(clean, stressed, "wavelet-wiener", rule=rule))]
        for rule, paper in TABLE_2.items()
    ]
    experiment.table(f"Table 2: the pilot's threshold {key}", ["Rule", *levels], rows)
    rows = []
    for (pilot, wiener), paper in TABLE_3.items():
        ours = scores(
            clean, stressed[-2:], "wavelet-wiener", pilot_wavelet=pilot, wiener_wavelet=wiener
        )
        rows.append([f"{pilot}, {wiener}", *cells(paper, ours)])
    experiment.table(f"Table 3: the wavelets {key}", ["Wavelets", *levels[-2:]], rows)
    results = {name: scores(clean, stressed, method) for name, method in FILTERS.items()}
    experiment.table(
        f"Table 4 {key}", ["Filter", *levels], [["AWWF", *cells(TABLE_4, results["AWWF"])]]
    )

    shape = clean.shape
    muscle = read_noise(data, "test")["ma"][:, : clean[0].size].reshape(shape)
    white = np.random.default_rng(0).standard_normal(shape)
    gains = {"em": {name: result[1] for name, result in results.items()}}
    for kind, noise in (("ma", remove_wander(muscle)), ("white", white)):
        noisy = np.array([add_noise(remove_wander(clean), noise, level) for level in LEVELS_DB])
        gains[kind] = {
            name: scores(remove_wander(clean), noisy, method)[1] for name, method in FILTERS.items()
        }
    experiment.table(
        "Table 5: mean improvement over the six levels, dB",
        ["Filter", "Paper", "Against the input", *(f"True, {kind}" for kind in gains)],
        [
            [
                name,
                paper,
                (results[name][0] - LEVELS_DB).mean(),
                *(g[name].mean() for g in gains.values()),
            ]
            for name, paper in TABLE_5.items()
        ],
    )

    figure = Figure(figsize=(11, 7), layout="constrained")
    axes = figure.subplot_mosaic([list(gains), ["trace"] * 3, ["burst"] * 3])
    for kind, curves in gains.items():
        for name, curve in curves.items():
            axes[kind].plot(LEVELS_DB, curve, "o-", label=name)
        axes[kind].set(title=kind, xlabel="SNR in, dB", ylabel="True gain, dB", ylim=(-2, 14))
    axes["em"].legend()
    span, time = slice(MINUTE, MINUTE + 2880), np.arange(2880) / FS
    burst = clean[1, 0] + 0.25 * white[1, 0] * (np.arange(shape[-1]) > MINUTE + 1440)
    for name, title, x in (
        ("trace", "119e06", stressed[2, 1, 0]),
        ("burst", "White noise that starts", burst),
    ):
        axes[name].plot(time, x[span], "0.7", lw=0.6, label="input")
        axes[name].plot(
            time, dfbank.denoise(x, FS, FILTERS["AWWF"])[span], "k", lw=0.7, label="AWWF"
        )
        axes[name].set(title=title, ylabel="mV", xlabel="Seconds")
    axes["trace"].legend(loc="upper right", ncols=2)
    experiment.save(figure)


if __name__ == "__main__":
    main()
