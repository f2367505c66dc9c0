"""Afonso et al., stress ECG enhancement: SNR of each composite against the number of epochs."""

import numpy as np
from experiment import Experiment
from matplotlib.figure import Figure

import dfbank
from dfbank.data.databases.physionet import read_noise, read_record
from dfbank.functional import add_noise
from dfbank.metrics import snr
from dfbank.rates import FS

METHODS = (
    "mean",
    "median",
    "hybrid",
    "trimmed",
    "incremental",
    "incremental-percentage",
    "filterbank",
)
COUNTS = range(1, 10)
DRAWS = 500
BEFORE_S = 0.25
# An exercise test with ST depression. The median of its beats is as good as noise-free.
SOURCE = ("qtdb", "sel301")


def composite(epochs: np.ndarray, method: str) -> np.ndarray:
    return dfbank.signal_average(epochs, FS, method, epochs=True, before_s=BEFORE_S)


def main() -> None:
    experiment, rng = Experiment(__file__, __doc__), np.random.default_rng(0)
    lead = read_record(experiment.data, *SOURCE).leads[0]
    beat = dfbank.signal_average(lead, FS, "median", before_s=BEFORE_S)
    shape, muscle = (DRAWS, max(COUNTS), len(beat)), read_noise(experiment.data, "test")["ma"]
    starts = rng.integers(muscle.shape[-1] - len(beat), size=(*shape[:2], 1))
    muscle = muscle[rng.integers(2, size=starts.shape), starts + np.arange(len(beat))]
    scenarios = {
        "Gaussian noise at 0 dB": add_noise(beat, rng.standard_normal(shape), 0),
        "Muscle noise at 5 dB": add_noise(beat, muscle - muscle.mean(-1, keepdims=True), 5),
    }

    figure = Figure(figsize=(11, 9), layout="constrained")
    axes = figure.subplots(2, 2, height_ratios=(1, 1.6))
    time = np.arange(len(beat)) / FS - BEFORE_S
    for (title, epochs), curves, traces in zip(scenarios.items(), *axes, strict=True):
        rows = []
        for place, method in enumerate(METHODS):
            counts = [n for n in COUNTS if method != "hybrid" or n % 3 == 0]
            snr = {n: snr(composite(epochs[:, :n], method), beat).mean() for n in counts}
            rows.append([method, *(snr.get(n, "") for n in COUNTS)])
            (line,) = curves.plot(counts, list(snr.values()), "o-", label=method)
            drop = 0.7 * np.ptp(beat) * place
            traces.plot(time, beat - drop, "0.7", lw=2)
            traces.plot(time, composite(epochs[0], method) - drop, color=line.get_color(), lw=0.8)
        experiment.table(f"{title}: SNR in dB by epochs", ["Composite", *COUNTS], rows, 1)
        curves.set(title=title, xlabel="Epochs", ylabel="SNR, dB")
        traces.set(title="Nine epochs, over the clean beat", xlabel="Seconds from R", yticks=[])
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=7)
    experiment.save(figure)


if __name__ == "__main__":
    main()
