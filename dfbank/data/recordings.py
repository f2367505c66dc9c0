"""A user's recordings, from arrays, files or folders, as stretches to cut windows from."""

import os
from collections.abc import Iterable, Iterator, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.random import Generator

from dfbank.errors import DfbankError, MissingRateError
from dfbank.io.folders import find_recordings
from dfbank.io.formats import read_all
from dfbank.io.recording import Recording
from dfbank.quality.spans import spans
from dfbank.runtime.arrays import as_tensor
from dfbank.transforms.precision import as_signal
from dfbank.transforms.resample import rate_ratio, resample

# An array ``(time,)`` or ``(records, ..., time)``, a file, a folder, or a list of any of those.
Recordings = Any
# One recording's leads, cut at their gaps: ``(time,)`` each.
Record = list[np.ndarray]
# How often a window is drawn again, if it is flat.
TRIES = 20


class Stretches(list[Record]):
    """Recordings that have been read already."""


def read_recordings(given: Recordings, fs: float) -> list[Record]:
    """Each recording at ``fs``. A file that states another rate is resampled."""
    if isinstance(given, Stretches):
        return given
    if isinstance(given, str | os.PathLike):
        return [record for file in find_files([given]) for record in _read_file(file, fs)]
    if isinstance(given, list | tuple) and not any(isinstance(x, Real) for x in given[:1]):
        return [record for each in given for record in _one_or_files(each, fs)]
    samples = as_tensor(given).detach().cpu()
    return [_stretches(each) for each in (samples if samples.ndim > 1 else [samples])]


def _one_or_files(given: Recordings, fs: float) -> list[Record]:
    if isinstance(given, str | os.PathLike):
        return read_recordings(given, fs)
    return [_stretches(as_tensor(given).detach().cpu())]


def find_files(paths: Sequence[str | os.PathLike[str]]) -> list[Path]:
    """The recordings among files and folders."""
    return [each.path for each in find_recordings(map(Path, paths))]


def _read_file(file: Path, fs: float) -> list[Record]:
    try:
        return list(at_rate(read_all(file), fs))
    except MissingRateError:
        return list(at_rate(read_all(file, fs), fs))


def at_rate(recordings: Iterable[Recording], fs: float) -> Iterator[Record]:
    """The ECG channels of each recording, resampled to ``fs``."""
    for recording in recordings:
        yield [
            resample(torch.from_numpy(stretch), rate_ratio(lead.fs, fs)).numpy()
            for lead in (recording.channels[index] for index in recording.find_ecg())
            for stretch in _stretches(torch.from_numpy(lead.samples))
        ]


def _stretches(leads: torch.Tensor) -> Record:
    """The runs of finite samples in ``(..., time)`` that are not flat."""
    is_whole = bool(leads.isfinite().all())
    found = (
        lead[start:stop].numpy()
        for lead in as_signal(leads).reshape(-1, leads.shape[-1])
        for start, stop in ([(0, len(lead))] if is_whole else spans(lead.isfinite()).tolist())
    )
    return [stretch for stretch in found if np.ptp(stretch) > 0]


class Excerpts:
    """Draws windows from records: any record alike, and within it any place alike."""

    def __init__(self, records: Sequence[Record], length: int, fs: float, name: str) -> None:
        usable = ([each for each in record if len(each) >= length] for record in records)
        self.records, self.length = [record for record in usable if record], length
        if not self.records:
            longest = max((len(each) for record in records for each in record), default=0)
            raise DfbankError(
                f"a window takes {length / fs:g} s, and the longest stretch of {name} that has no "
                f"gap and is not flat lasts {longest / fs:g} s: lower window_s, or give more"
            )
        self.skipped = len(records) - len(self.records)

    def __call__(self, rng: Generator) -> np.ndarray:
        for _ in range(TRIES):
            record = self.records[rng.integers(len(self.records))]
            starts = np.array([len(each) - self.length + 1 for each in record])
            index = rng.choice(len(record), p=starts / starts.sum())
            window = record[index][rng.integers(starts[index]) :][: self.length]
            if np.ptp(window) > 0:
                break
        return window.astype(float)
