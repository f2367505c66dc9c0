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
# One recording's leads, cut at their gaps: ``(time,)`` each. Where its leads stay together,
# each is ``(leads, time)``.
Record = list[np.ndarray]
# How often a window is drawn again, if it is flat.
TRIES = 20


class TooFewLeadsError(DfbankError):
    """A recording has fewer leads than an example is to have."""


class Stretches(list[Record]):
    """Recordings that have been read already."""


def read_recordings(given: Recordings, fs: float, leads: int = 1) -> list[Record]:
    """Each recording at ``fs``. A file that states another rate is resampled.

    With several ``leads``, the first so many of each stay together, and an array of two axes is
    one recording.
    """
    if isinstance(given, Stretches):
        return given
    if isinstance(given, str | os.PathLike):
        return [record for file in find_files([given]) for record in _read_file(file, fs, leads)]
    if isinstance(given, list | tuple) and not any(isinstance(x, Real) for x in given[:1]):
        return [record for each in given for record in _one_or_files(each, fs, leads)]
    samples = as_tensor(given).detach().cpu()
    is_one = samples.ndim <= 1 + (leads > 1)
    return [_stretches(each, leads) for each in ([samples] if is_one else samples)]


def _one_or_files(given: Recordings, fs: float, leads: int) -> list[Record]:
    if isinstance(given, str | os.PathLike):
        return read_recordings(given, fs, leads)
    return [_stretches(as_tensor(given).detach().cpu(), leads)]


def find_files(paths: Sequence[str | os.PathLike[str]]) -> list[Path]:
    """The recordings among files and folders."""
    return [each.path for each in find_recordings(map(Path, paths))]


def _read_file(file: Path, fs: float, leads: int) -> list[Record]:
    try:
        return list(at_rate(read_all(file), fs, leads))
    except MissingRateError:
        return list(at_rate(read_all(file, fs), fs, leads))


def at_rate(recordings: Iterable[Recording], fs: float, leads: int = 1) -> Iterator[Record]:
    """The ECG channels of each recording, resampled to ``fs``."""
    for recording in recordings:
        channels = [recording.channels[index] for index in recording.find_ecg()]
        groups = [[each] for each in channels]
        if leads > 1:
            shape = channels[0].fs, len(channels[0].data)
            groups = [[each for each in channels if (each.fs, len(each.data)) == shape]]
        yield [
            resample(torch.from_numpy(stretch), rate_ratio(group[0].fs, fs)).numpy()
            for group in groups
            for stretch in _stretches(torch.from_numpy(np.array([x.samples for x in group])), leads)
        ]


def _stretches(samples: torch.Tensor, leads: int = 1) -> Record:
    """The runs of finite samples in ``(..., time)`` that are not flat."""
    rows = as_signal(samples).reshape(-1, samples.shape[-1])
    if len(rows) < leads:
        raise TooFewLeadsError(
            f"a recording has {len(rows)} leads, and {leads} are asked for: give (records, leads, "
            "time), or lower leads"
        )
    is_whole = bool(rows.isfinite().all())
    found = (
        each[..., start:stop].numpy()
        for each in (rows if leads == 1 else [rows[:leads]])
        for start, stop in (
            [(0, rows.shape[-1])]
            if is_whole
            else spans(torch.atleast_2d(each).isfinite().all(0)).tolist()
        )
    )
    return [stretch for stretch in found if _varies(stretch)]


def _varies(samples: np.ndarray) -> bool:
    return bool(np.ptp(samples, axis=-1).any())


class Excerpts:
    """Draws windows from records: any record alike, and within it any place alike."""

    def __init__(self, records: Sequence[Record], length: int, fs: float, name: str) -> None:
        usable = ([each for each in record if each.shape[-1] >= length] for record in records)
        self.records, self.length = [record for record in usable if record], length
        if not self.records:
            longest = max((each.shape[-1] for record in records for each in record), default=0)
            raise DfbankError(
                f"a window takes {length / fs:g} s, and the longest stretch of {name} that has no "
                f"gap and is not flat lasts {longest / fs:g} s: lower window_s, or give more"
            )
        self.skipped = len(records) - len(self.records)

    def __call__(self, rng: Generator) -> np.ndarray:
        for _ in range(TRIES):
            record = self.records[rng.integers(len(self.records))]
            starts = np.array([each.shape[-1] - self.length + 1 for each in record])
            index = rng.choice(len(record), p=starts / starts.sum())
            start, stretch = rng.integers(starts[index]), record[index]
            if _varies(window := stretch[..., start : start + self.length]):
                return window.astype(float)
        # It is mostly flat, so take a window around a place where it is not.
        change = rng.choice(np.flatnonzero(np.atleast_2d(np.diff(stretch)).any(0)))
        start = np.clip(change - rng.integers(self.length - 1), 0, starts[index] - 1)
        return stretch[..., start : start + self.length].astype(float)
