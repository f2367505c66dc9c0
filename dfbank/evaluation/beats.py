"""The beat-detection protocol."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dfbank.datasets.physionet import Annotated, read_record, record_path
from dfbank.io.wfdb_reader import read_annotations
from dfbank.rates import FS

Detector = Callable[[np.ndarray], np.ndarray]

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


def score_record(detector: Detector, data: Path, name: str) -> Counts:
    """Score a detector on the first channel of an MIT-BIH record."""
    record = read_record(data, "mitdb", name)
    scored, detected = scored_samples(data, name, record.leads.shape[-1]), detector(record.leads[0])
    return compare(record.beats[scored[record.beats]], detected[scored[detected]])


def symbols_at(record: Annotated, detected: np.ndarray) -> np.ndarray:
    """The annotated symbol of each detection, or an empty string for a false one."""
    from wfdb.processing import compare_annotations

    match = compare_annotations(record.beats, detected, TOLERANCE)
    symbols = np.full(len(detected), "", dtype=record.symbols.dtype)
    symbols[match.matched_test_inds] = record.symbols[match.matched_ref_inds]
    return symbols
