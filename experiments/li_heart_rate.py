"""Li et al.: the heart-rate score before and after, on treadmill runs and on MIT-BIH with bursts.

The runs are the IEEE Signal Processing Cup 2015's DATA_*.mat and REF_*.mat, in treadmill/.
"""

import numpy as np
import scipy.io
import torch
from experiment import Experiment
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import dfbank
from dfbank.data.databases.physionet import read_noise, read_record
from dfbank.data.databases.split import TEST_RECORDS
from dfbank.data.databases.stress_records import MINUTE, bursts, qrs_height
from dfbank.quality.heart_rate import UNKNOWN, beats_per_minute, heart_rate_score
from dfbank.rates import FS

TREADMILL_FS = 125
HEADINGS = ["Before", "Filter alone", "After", "After, discarded as 0", "Discarded, %"]
LENGTH = 10 * MINUTE

Reference = tuple[np.ndarray, np.ndarray]


def plain_rate(beats: np.ndarray, fs: float) -> np.ndarray:
    nothing = torch.zeros(0, 2, dtype=torch.long)
    return beats_per_minute(torch.from_numpy(beats), fs, nothing).numpy()


def scores(
    ecg: np.ndarray,
    fs: float,
    acceleration: np.ndarray | None,
    reference: Reference,
    ax: Axes | None = None,
) -> list[float]:
    """The table's columns. ``reference`` is times in seconds, and the true rate at them."""

    def score(beats: np.ndarray, bpm: np.ndarray) -> float:
        return heart_rate_score(bpm, np.interp(beats / fs, *reference))

    beats = dfbank.detect_beats(ecg, fs, "filterbank")
    before = plain_rate(beats, fs)
    filtered = dfbank.heart_rate(ecg, fs, np.zeros((3, len(ecg))))
    after = dfbank.heart_rate(ecg, fs, acceleration)
    if ax:
        known = after.bpm != UNKNOWN
        ax.plot(beats[1:] / fs, before[1:], ".", ms=3, color="tab:red", label="before")
        ax.plot(after.beats[known] / fs, after.bpm[known], ".", ms=3, label="after")
        ax.plot(*reference, "k", lw=0.7, label="reference")
        for start, stop in after.discarded / fs:
            ax.axvspan(start, stop, color="0.88", lw=0, zorder=0)
        ax.set(ylabel="Beats a minute", xlabel="Seconds")
    return [
        score(beats, before),
        score(filtered.beats, filtered.bpm),
        score(after.beats, after.bpm),
        score(after.beats, after.bpm.clip(0)),
        100 * after.discarded_share,
    ]


def main() -> None:
    experiment = Experiment(__file__, __doc__)
    figure = Figure(figsize=(11, 6), layout="constrained")
    top, bottom = figure.subplots(2)
    rows: list[list[object]] = []
    for path in sorted((experiment.data / "treadmill").glob("DATA_*.mat")):
        signals = scipy.io.loadmat(path)["sig"]
        bpm = scipy.io.loadmat(path.with_name(path.name.replace("DATA", "REF")))["BPM0"].ravel()
        reference = 4.0 + 2 * np.arange(len(bpm)), bpm  # the centres of its 8 s windows
        ax = None if rows else top
        rows.append([path.stem, *scores(signals[0], TREADMILL_FS, signals[3:], reference, ax)])
    if rows:
        experiment.table("Heart-rate score on the treadmill", ["Run", *HEADINGS], rows, 3)
        top.set_title(f"{rows[0][0]}; discarded spans are shaded")
    else:
        print(f"There are no runs in {experiment.data / 'treadmill'}, so that part is left out.")

    motion = read_noise(experiment.data, "test")["em"]
    results: dict[int | None, list[list[float]]] = {level: [] for level in (None, 6, 0, -6)}
    for number, name in enumerate(TEST_RECORDS):
        record = read_record(experiment.data, "mitdb", name)
        lead, beats = record.leads[0, :LENGTH], record.beats[record.beats < LENGTH]
        reference = beats[1:] / FS, plain_rate(beats, FS)[1:]
        noise = np.roll(motion[number % 2], 9000 * number)[:LENGTH]
        for level, found in results.items():
            added = 0 if level is None else bursts(noise, 10, 20, qrs_height(lead, beats), level)
            ax = bottom if number == 0 and level == 0 else None
            found.append(scores(lead + added, FS, None, reference, ax))
    rows = [
        ["none" if level is None else f"{level} dB", *np.mean(found, 0)]
        for level, found in results.items()
    ]
    experiment.table("The 24 test records, a third in bursts of em", ["Bursts", *HEADINGS], rows, 3)
    bottom.set(title=f"{TEST_RECORDS[0]} with bursts at 0 dB", xlim=(0, 240))
    bottom.legend(loc="upper left", ncols=3, markerscale=3)
    experiment.save(figure)


if __name__ == "__main__":
    main()
