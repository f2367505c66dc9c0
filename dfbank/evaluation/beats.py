"""The beat-detection protocol."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dfbank.data.databases.physionet import Annotated, read_noise, read_record, record_path
from dfbank.data.databases.split import TEST_RECORDS, VALIDATION_RECORDS, Part
from dfbank.data.databases.stress_records import (
    MINUTE,
    NOISY_SPANS,
    SOURCES,
    bursts,
    qrs_height,
    stress_name,
)
from dfbank.io.wfdb.reader import read_annotations
from dfbank.rates import FS

Detector = Callable[[np.ndarray], np.ndarray]
# What a detector gets: one lead, or several as ``(leads, time)``.
Leads = int | slice

TOLERANCE = round(0.15 * FS)
VENTRICULAR_SYMBOLS = ["V", "E"]
LEARNING_PERIOD = round(300 * FS)


class Counts(NamedTuple):
    """Beats found, beats missed and false detections."""

    found: int
    missed: int
    false: int

    @property
    def sensitivity(self) -> float:
        return 100 * self.found / max(self.found + self.missed, 1)

    @property
    def predictivity(self) -> float:
        return 100 * self.found / max(self.found + self.false, 1)

    @property
    def f1(self) -> float:
        return 200 * self.found / max(2 * self.found + self.missed + self.false, 1)


def pooled(counts: Iterable[Counts]) -> Counts:
    return Counts(*map(sum, zip(*counts, strict=True)))


def compare(reference: np.ndarray, detected: np.ndarray) -> Counts:
    """Match detections to reference beats within 150 ms, both in samples at 360 Hz."""
    from wfdb.processing import compare_annotations

    if not len(reference) or not len(detected):
        return Counts(0, len(reference), len(detected))
    match = compare_annotations(reference, detected, TOLERANCE)
    return Counts(match.tp, match.fn, match.fp)


def scored_samples(data: Path, name: str, length: int) -> np.ndarray:
    """Where an MIT-BIH record counts: after five minutes, and outside ventricular flutter."""
    scored = np.ones(length, bool)
    for sample, symbol in zip(
        *read_annotations(record_path(data, "mitdb", name), "atr"), strict=True
    ):
        if symbol in ("[", "]"):
            scored[sample:] = symbol == "]"
    scored[:LEARNING_PERIOD] = False
    return scored


def score_record(detector: Detector, data: Path, name: str, leads: Leads = 0) -> Counts:
    """Score a detector on an MIT-BIH record."""
    record = read_record(data, "mitdb", name)
    scored = scored_samples(data, name, record.leads.shape[-1])
    detected = detector(record.leads[leads])
    return compare(record.beats[scored[record.beats]], detected[scored[detected]])


def symbols_at(record: Annotated, detected: np.ndarray) -> np.ndarray:
    """The annotated symbol of each detection, or an empty string for a false one."""
    from wfdb.processing import compare_annotations

    match = compare_annotations(record.beats, detected, TOLERANCE)
    symbols = np.full(len(detected), "", dtype=record.symbols.dtype)
    symbols[match.matched_test_inds] = record.symbols[match.matched_ref_inds]
    return symbols


def score_stress_record(detector: Detector, data: Path, name: str, leads: Leads = 0) -> Counts:
    """Score a detector on a stress record, where it holds test noise."""
    record = read_record(data, "nstdb", name)
    scored = np.zeros(record.leads.shape[-1], bool)
    for span in NOISY_SPANS:
        scored[span] = True
    start = NOISY_SPANS[0].start - MINUTE
    detected = detector(record.leads[leads, start:]) + start
    return compare(record.beats[scored[record.beats]], detected[scored[detected]])


def score_with_motion(
    detector: Detector, data: Path, name: str, level_db: int, leads: Leads = 0
) -> Counts:
    """The like for tuning: two minutes of a record, with validation noise at a nominal SNR."""
    record, noise = read_record(data, "mitdb", name), read_noise(data, "validation")["em"]
    counts = []
    for channel, start in enumerate((5 * MINUTE, 15 * MINUTE)):
        clean = record.leads[:, start : start + noise.shape[-1]]
        length = clean.shape[-1]
        beats = record.beats[(record.beats >= start) & (record.beats < start + length)] - start
        added = [
            bursts(motion, length / FS, 0, qrs_height(lead, beats), level_db)
            for lead, motion in zip(clean, np.roll(noise, channel, 0), strict=True)
        ]
        counts.append(compare(beats, detector((clean + added)[leads])))
    return pooled(counts)


def beat_protocol(
    detector: Detector, data: Path, part: Part, both_leads: bool = False
) -> dict[str, float]:
    """Se and +P on the part's MIT-BIH records, and F1 in electrode motion, all in percent."""
    leads: Leads = slice(None) if both_leads else 0
    names = TEST_RECORDS if part == "test" else VALIDATION_RECORDS["mitdb"]
    counts = pooled(score_record(detector, data, name, leads) for name in names)
    row = {"se": counts.sensitivity, "ppv": counts.predictivity}
    for level in (-6, 0, 6):
        if part == "test":
            records = [stress_name(source, level) for source in SOURCES]
            noisy = [score_stress_record(detector, data, name, leads) for name in records]
        else:
            noisy = [score_with_motion(detector, data, name, level, leads) for name in names]
        row[f"f1_at_{level}_db"] = pooled(noisy).f1
    return row
