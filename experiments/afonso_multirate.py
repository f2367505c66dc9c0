"""Afonso et al., multirate processing: beat detection, beat classification and the noise alert."""

from pathlib import Path

import numpy as np
from experiment import Experiment
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import dfbank
from dfbank.data.databases import stress_records as nstdb
from dfbank.data.databases.physionet import read_record
from dfbank.data.databases.split import TEST_RECORDS
from dfbank.evaluation.beats import (
    VENTRICULAR_SYMBOLS,
    Counts,
    compare,
    pooled,
    score_record,
    scored_samples,
    symbols_at,
)
from dfbank.evaluation.metrics import auc
from dfbank.quality.alert import THRESHOLD
from dfbank.rates import FS

HEADINGS = ["Found", "Missed", "False", "Se, %", "+P, %"]
DELAYS = np.arange(40, 400, 4)
CONTEXT = round(20 * FS)


def detect(lead: np.ndarray) -> np.ndarray:
    return dfbank.detect_beats(lead, FS, "filterbank")


def cells(counts: Counts) -> list[object]:
    return [*counts, counts.sensitivity, counts.predictivity]


def detection(experiment: Experiment) -> None:
    data = experiment.data
    names = sorted(header.stem for header in (data / "mitdb").glob("*.hea"))
    counts = {name: score_record(detect, data, name) for name in names}
    worst = sorted(names, key=lambda name: -counts[name].missed - counts[name].false)[:4]
    rows = [
        [f"All {len(names)} records", *cells(pooled(counts.values()))],
        ["The 24 test records", *cells(pooled(counts[name] for name in TEST_RECORDS))],
        *([name, *cells(counts[name])] for name in worst),
    ]
    experiment.table("Beat detection on MIT-BIH", ["", *HEADINGS], rows)

    changed, offsets, delays = 0, [], []
    for name in names:
        record = read_record(data, "mitdb", name)
        beats = detect(record.leads[0])
        changed += len(np.setxor1d(beats, detect(-record.leads[0])))
        nearest = np.abs(beats[:, None] - record.beats).min(1)
        offsets.append(nearest[symbols_at(record, beats) == "N"])
        delays += [latency(record.leads[0], beat) for beat in beats[300:1500:300]]
    offset, delay = np.concatenate(offsets) * 1000 / FS, np.array(delays) * 1000 / FS
    rows = [
        ["Beats that change when the lead is inverted", changed],
        ["Distance from a normal beat's annotation, median, ms", np.median(offset)],
        ["The same, 95th percentile", np.percentile(offset, 95)],
        [f"Decision latency, median of {len(delay)} beats, ms", np.median(delay)],
        ["The same, longest", delay.max()],
    ]
    experiment.table("Position and latency", ["", "Measured"], rows, 1)


def latency(lead: np.ndarray, beat: int) -> int:
    """Samples after the R peak from which on even a huge artefact cannot undo its detection."""
    excerpt = lead[beat - CONTEXT : beat + 2 * DELAYS[-1]]
    since = np.arange(len(excerpt)) - CONTEXT - DELAYS[:, None]
    spoilt = excerpt + 100 * np.cos(2 * np.pi * 15 * since / FS) * ((since > 0) & (since < 36))
    is_lost = np.array([CONTEXT not in beats for beats in detect(spoilt)])
    return int(DELAYS[is_lost].max(initial=DELAYS[0]) + 4)


def classification(experiment: Experiment, ax: Axes) -> None:
    counts, points = [], []
    for name in TEST_RECORDS:
        record = read_record(experiment.data, "mitdb", name)
        scored = scored_samples(experiment.data, name, record.leads.shape[-1])
        found = dfbank.analyse(record.leads[0], FS)
        truth = record.beats[np.isin(record.symbols, VENTRICULAR_SYMBOLS)]
        called = found.beats[found.ventricular > 0.5]
        counts.append(compare(truth[scored[truth]], called[scored[called]]))
        points.append((found.rr_s, found.low_band_share, symbols_at(record, found.beats)))
    experiment.table("Ventricular beats in the 24 test records", HEADINGS, [cells(pooled(counts))])
    rr_s, share, symbols = (np.concatenate(part) for part in zip(*points, strict=True))
    for label, symbol in (("normal", "N"), ("ventricular", "V")):
        chosen = symbols == symbol
        ax.plot(rr_s[chosen], share[chosen], ".", ms=1.5, alpha=0.4, label=label)
    ax.set(xlabel="Previous RR interval, s", ylabel="Energy of bands 0-2 over 0-4")
    ax.set(xlim=(0.2, 1.6), ylim=(0, 1.2), title="Beats of the test records")
    ax.legend(markerscale=8, loc="lower right")


def stress_quality(data: Path, level: int) -> tuple[np.ndarray, np.ndarray, Counts]:
    """Quality of the noisy and of the quiet seconds in both leads, and the first lead's beats."""
    noisy, quiet, counts = [], [], []
    for source in nstdb.SOURCES:
        record = read_record(data, "nstdb", nstdb.stress_name(source, level))
        is_noisy, is_quiet = np.zeros((2, record.leads.shape[-1]), bool)
        for on, off in zip(nstdb.NOISY_SPANS, nstdb.QUIET_SPANS, strict=True):
            is_noisy[on], is_quiet[off] = True, True
        leads = dfbank.analyse(record.leads, FS)
        noisy += [lead.quality[is_noisy[:: round(FS)]] for lead in leads]
        quiet += [lead.quality[is_quiet[:: round(FS)]] for lead in leads]
        beats = leads[0].beats
        counts.append(compare(record.beats[is_noisy[record.beats]], beats[is_noisy[beats]]))
    return np.concatenate(noisy), np.concatenate(quiet), pooled(counts)


def noise_alert(experiment: Experiment, ax: Axes) -> None:
    results = {f"{db} dB": stress_quality(experiment.data, db) for db in nstdb.LEVELS_DB}
    noisy, quiet, counts = zip(*results.values(), strict=True)
    results["All"] = np.concatenate(noisy), np.concatenate(quiet), pooled(counts)
    experiment.table(
        "The stress records, by nominal SNR",
        ["", "Alert's AUC", "Noisy seconds flagged, %", "Quiet ones, %", "Beat F1 in noise, %"],
        [
            [
                name,
                f"{auc(off, on):.3f}",
                *(100 * np.mean(q < THRESHOLD) for q in (on, off)),
                beats.f1,
            ]
            for name, (on, off, beats) in results.items()
        ],
        1,
    )
    for level in (24, 12, 0):
        record = read_record(experiment.data, "nstdb", nstdb.stress_name("119", level))
        quality = dfbank.analyse(record.leads[0], FS).quality
        ax.plot(np.arange(len(quality)) / 60, quality, lw=0.7, label=f"{level} dB")
    for span in nstdb.NOISY_SPANS:
        ax.axvspan(span.start / nstdb.MINUTE, span.stop / nstdb.MINUTE, color="0.9")
    ax.set(xlim=(19, 30), xlabel="Minutes", ylabel="Quality", title="119e*, noise shaded")
    ax.legend(loc="center left")


def main() -> None:
    experiment = Experiment(__file__, __doc__)
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    scatter, timeline = figure.subplots(1, 2)
    detection(experiment)
    classification(experiment, scatter)
    noise_alert(experiment, timeline)
    experiment.save(figure)


if __name__ == "__main__":
    main()
