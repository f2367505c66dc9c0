"""The beats and the noise of the QT benchmark (Romero et al., 2021), on its own split."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import scipy.signal

from dfbank.data.databases.physionet import record_path
from dfbank.errors import DfbankError
from dfbank.io.wfdb.reader import read_annotations, read_wfdb

SIZE = 512
START = 16
LEAD_IN = 10
NOISE_MIDDLE = 325_000
TEST_RECORDS = (
    "sel123", "sel233", "sel302", "sel307", "sel820", "sel853", "sel16420", "sel16795",
    "sele0106", "sele0121", "sel32", "sel49", "sel14046", "sel15814",
)  # fmt: skip
TRAINING_BEATS = 72_002
TEST_BEATS = 13_316
HELD_OUT = 10


@dataclass(frozen=True)
class NoisyBeats:
    """``(beats, 512)`` in mV, clean and with wander. Test beats have their records' names."""

    clean: np.ndarray
    noisy: np.ndarray
    records: tuple[str, ...] = ()


def training_records(data: Path) -> list[str]:
    names = sorted(header.stem for header in (data / "qtdb").glob("sel*.hea"))
    if len(names := [name for name in names if name not in TEST_RECORDS]) < 2:
        raise DfbankError(f"{data} lacks the QT database: run `dfbank data {data}`")
    return names


def split_records(names: list[str]) -> tuple[list[str], list[str]]:
    """Those to train on, and every tenth to validate."""
    held_out = names[1::HELD_OUT]
    return [name for name in names if name not in held_out], held_out


def split_wander(wander: np.ndarray) -> list[np.ndarray]:
    """The training noise less its last tenth, and that to validate."""
    return np.split(wander, [len(wander) - len(wander) // HELD_OUT])


def noise_ratios(count: int, is_test: bool) -> np.ndarray:
    """The noise's range against each beat's. The protocol draws for the training beats first."""
    first = TRAINING_BEATS * is_test
    return np.random.RandomState(1234).randint(20, 200, first + count)[first:] / 100


def read_beats(data: Path, name: str) -> np.ndarray:
    """A record's beats, cut before each P wave, at 360 Hz, each in 512 zeros."""
    header = record_path(data, "qtdb", name)
    signal = read_wfdb(header).channels[0].samples
    samples, symbols = read_annotations(header, "pu1")
    onsets, peaks = samples[symbols == "("], samples[symbols == "N"]
    last = np.searchsorted(onsets, samples[symbols == "p"]) - 1
    cuts = onsets[last[last >= 0]] - LEAD_IN
    beats = []
    for start, stop in pairwise(cuts):
        length = math.ceil((stop - start) * 360 / 250)
        is_single = ((peaks > start) & (peaks < stop)).sum() < 2
        if is_single and start >= 0 and 0 < length <= SIZE - START:
            cut = signal[start:stop]
            longer = scipy.signal.resample_poly(np.r_[cut[::-1], cut, cut[::-1]], 36, 25)
            beat = longer[length - 1 : 2 * length - 1]
            beats.append(np.pad(beat - (beat[0] + beat[-1]) / 2, (START, SIZE - START - length)))
    return np.array(beats).reshape(-1, SIZE)


def read_wander(data: Path, version: int, is_test: bool) -> np.ndarray:
    """Version 1 trains on the first half of channel 0 and tests on the second of channel 1."""
    channel = read_wfdb(record_path(data, "nstdb", "bw")).channels[(version - 1) ^ is_test]
    return channel.samples[NOISE_MIDDLE:] if is_test else channel.samples[:NOISE_MIDDLE]


def spoil(clean: np.ndarray, noise: np.ndarray, ratios: np.ndarray) -> NoisyBeats:
    """Add each row of noise, with a range of so many times its beat's."""
    scale = ratios * np.ptp(clean, axis=-1) / np.ptp(noise, axis=-1)
    return NoisyBeats(clean, clean + scale[:, None] * noise)


def in_turn(wander: np.ndarray, count: int) -> np.ndarray:
    """One cut of 512 samples after another, starting over at the end."""
    cuts = wander[: len(wander) // SIZE * SIZE].reshape(-1, SIZE)
    return cuts[np.arange(count) % len(cuts)]


def read_test(data: Path) -> dict[int, NoisyBeats]:
    """The test beats with the noise of each version."""
    beats = {f"qtdb/{name}": read_beats(data, name) for name in sorted(TEST_RECORDS)}
    clean = np.concatenate(list(beats.values()))
    if len(clean) != TEST_BEATS:
        raise DfbankError(f"qtdb gave {len(clean)} test beats, not {TEST_BEATS}: download it again")
    ratios = noise_ratios(TEST_BEATS, is_test=True)
    records = tuple(name for name, each in beats.items() for _ in each)
    noises = {n: in_turn(read_wander(data, n, True), len(clean)) for n in (1, 2)}
    return {
        version: replace(spoil(clean, noise, ratios), records=records)
        for version, noise in noises.items()
    }
