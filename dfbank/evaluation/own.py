"""The gain on a user's own clean recordings and noise, or on synthetic ones."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np

from dfbank.data import noise as kinds
from dfbank.data.noise.presets import as_noise
from dfbank.data.noise.shaping import Noise, draw_unless_flat
from dfbank.data.recordings import Record, Recordings, find_files, read_recordings
from dfbank.data.synthetic import synthetic_ecg
from dfbank.errors import DfbankError
from dfbank.evaluation.candidate import Candidate
from dfbank.evaluation.scores import Record as RecordName
from dfbank.evaluation.scores import Scores
from dfbank.evaluation.stress import LEVELS_DB
from dfbank.functional import add_noise
from dfbank.io.formats import read_all
from dfbank.rates import FS, check_rate
from dfbank.transforms.highpass import remove_wander

OWN, SYNTHETIC = "own", "synthetic"
SYNTHETIC_NOTE = (
    "No data was given, so these scores are on synthetic ECGs and noise. They say little about "
    "real recordings: run `dfbank data FOLDER` for the benchmarks."
)
SYNTHETIC_PEOPLE = 10


@dataclass
class OwnBench:
    """Windows of clean ECG, each with every kind of noise at every level.

    Attributes:
        name: what the rows call the protocol.
        clean: ``(windows, time)``.
        noise: the same for each kind.
    """

    name: str
    records: list[RecordName]
    clean: np.ndarray
    noise: dict[str, np.ndarray]
    fs: float
    levels_db: list[float]
    notes: list[str]

    @classmethod
    def of(
        cls,
        clean: Recordings,
        noise: Any = None,
        fs: float | None = None,
        snr_db: Sequence[float] | float = LEVELS_DB,
        window_s: float = 10,
        windows: int = 8,
        highpass: bool = True,
        seed: int = 0,
    ) -> Self:
        """The arguments are those of ``dfbank.evaluate``."""
        fs = check_rate(first_rate(clean) if fs is None else fs)
        levels = [snr_db] if isinstance(snr_db, Real) else list(snr_db)  # type: ignore[arg-type]
        if not levels or not all(isinstance(x, Real) and np.isfinite(x) for x in levels):
            raise DfbankError(f"snr_db must be one or more levels in dB, not {snr_db!r}")
        if not 0.5 <= window_s <= 600 or not isinstance(windows, int) or windows < 1:
            raise DfbankError("window_s must be from 0.5 to 600 seconds, and windows 1 or more")
        names: list[RecordName] = []
        cuts: list[np.ndarray] = []
        length, notes = round(window_s * fs), []
        for name, record in _named(clean, fs):
            found = _windows(record, length, windows, fs if highpass else None)
            names, cuts = names + [RecordName(name)] * len(found), cuts + found
            notes += [f"{name} is left out: it has no {window_s:g} s without a gap."] * (not found)
        if not cuts:
            raise DfbankError(
                f"no clean recording has {window_s:g} s that is not flat and has no gap: lower "
                "window_s, or give more"
            )
        if len(set(names)) < 2:
            notes.append("There is one clean recording, so there are no intervals over people.")
        if noise is None:
            notes.append("No noise was given, so the noise is synthetic.")
        drawn = {
            kind: _drawn(source, len(cuts), length, fs, seed)
            for kind, source in _noises(noise, fs).items()
        }
        return cls(OWN, names, np.array(cuts), drawn, fs, list(map(float, levels)), notes)

    @classmethod
    def synthetic(cls, part: str = "test", **options: Any) -> Self:
        """Made-up people. Those for validation are others than those of the test."""
        fs = options.pop("fs", None) or FS
        seconds, first = options.get("window_s", 10), SYNTHETIC_PEOPLE * (part == "validation")
        people = {
            f"synthetic/{first + n}": (-1) ** (n % 4 == 3)
            * synthetic_ecg(seconds, fs, 50 + 7 * n, first + n)[0]
            for n in range(SYNTHETIC_PEOPLE)
        }
        bench = cls.of(people, None, fs, **options)
        bench.name, bench.notes = SYNTHETIC, [SYNTHETIC_NOTE]
        return bench

    def shortfalls(self, _: str) -> list[str]:
        return self.notes

    def scores(self, _: str, name: str, method: Candidate) -> dict[str, Scores]:
        """As ``Bench.scores``: the gain for each window, kind of noise and level."""
        scores = Scores()
        for kind, noise in self.noise.items():
            for level in self.levels_db:
                noisy = add_noise(self.clean, noise, level)
                output = method.clean(noisy, self.fs)
                scores.add_gains(self.records, self.clean, noisy, output, kind, level)
        return {name: scores}


def _paths(given: Any) -> list[Any]:
    """The files and folders that were given, if it is only such."""
    each = list(given) if isinstance(given, list | tuple) else [given]
    return each if all(isinstance(x, str | os.PathLike) for x in each) else []


def first_rate(clean: Recordings) -> float:
    """The rate of the first file's ECG."""
    if not (files := find_files(_paths(clean)) if _paths(clean) else []):
        raise DfbankError("give fs, the rate of the clean recordings and the noise")
    return float(next(iter(read_all(files[0]))).ecg[0].fs)


def _named(clean: Recordings, fs: float) -> Iterator[tuple[str, Record]]:
    """Each recording by its key, its file or its number."""
    if isinstance(clean, Mapping):
        for name, each in clean.items():
            yield str(name), [lead for record in read_recordings(each, fs) for lead in record]
    elif _paths(clean):
        files = find_files(_paths(clean))
        is_unique = len({file.stem for file in files}) == len(files)
        for file in files:
            name, records = file.stem if is_unique else str(file), read_recordings(file, fs)
            for number, record in enumerate(records):
                yield f"{name}/{number}" if len(records) > 1 else name, record
    else:
        yield from ((str(number), x) for number, x in enumerate(read_recordings(clean, fs)))


def _windows(record: Record, length: int, most: int, fs: float | None) -> list[np.ndarray]:
    """Up to ``most`` windows that do not overlap, evenly spread. With ``fs``, high-passed."""
    places = [
        (number, start)
        for number, stretch in enumerate(record)
        for start in range(0, len(stretch) - length + 1, length)
        if np.ptp(stretch[start : start + length]) > 0
    ]
    count, cuts = min(most, len(places)), []
    for number, start in (places[n * len(places) // count] for n in range(count)):
        first = max(start - 2 * length, 0)
        around = record[number][first : start + 3 * length].astype(float)
        cuts.append((remove_wander(around, fs) if fs else around)[start - first :][:length])
    return cuts


def _noises(given: Any, fs: float) -> dict[str, Noise]:
    if given is None:
        usual = (kinds.Wander(), kinds.Motion(), kinds.Muscle(), kinds.Mains())
        return {type(kind).__name__.lower(): kind for kind in usual}
    if isinstance(given, Mapping) and given:
        return {str(name): as_noise(each, fs) for name, each in given.items()}
    if paths := _paths(given):
        files = find_files(paths)
        if 1 < len({file.stem for file in files}) == len(files) <= len(paths):
            return {file.stem: as_noise(file, fs) for file in files}
    return {"noise": as_noise(given, fs)}


def _drawn(noise: Noise, count: int, length: int, fs: float, seed: int) -> np.ndarray:
    """Windows of noise without a mean. One that is flat would have no SNR."""
    rng, windows = np.random.default_rng(seed), []
    for _ in range(count):
        if not np.ptp(window := draw_unless_flat(noise, length, fs, rng)):
            raise DfbankError("the noise is flat: give recordings that hold some")
        windows.append(window - window.mean())
    return np.array(windows)
