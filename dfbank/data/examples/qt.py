"""The examples of the QT benchmark: single beats with baseline wander, in mV."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator

from dfbank.data.cache import cached
from dfbank.data.databases import qt
from dfbank.data.databases.split import Part


@dataclass(frozen=True)
class QTExamples:
    """``(beats, 512)`` clean beats, the wander that they get, and its range against each one's."""

    records: list[str]
    clean: np.ndarray
    wander: np.ndarray
    ratios: np.ndarray

    @classmethod
    def read(cls, data: Path, version: int, part: Part, hold_out: bool) -> "QTExamples":
        """The protocol has no validation part, so that is cut from its training part.

        Only with ``hold_out`` does the training part then go without it.
        """
        names = sorted(qt.TEST_RECORDS) if part == "test" else qt.training_records(data)
        wander = qt.read_wander(data, version, part == "test")
        if part == "validation" or (part == "train" and hold_out):
            side = int(part == "validation")
            names, wander = qt.split_records(names)[side], qt.split_wander(wander)[side]

        def read_all() -> np.ndarray:
            return np.concatenate([qt.read_beats(data, name) for name in names], dtype=np.float32)

        clean = cached(f"qt-{part}-{len(names)}", data, read_all, [])
        return cls(names, clean, wander, qt.noise_ratios(len(clean), part == "test"))

    def fixed(self, index: int) -> np.ndarray:
        """The noisy and the clean beat of that number, as the protocol prescribes them."""
        start = index % (len(self.wander) // qt.SIZE) * qt.SIZE
        return self._pair(index, start, self.ratios[index])

    def __call__(self, rng: Generator, samples: int) -> np.ndarray:
        """The same for any beat, any stretch of the wander and any of the protocol's levels."""
        start = int(rng.integers(len(self.wander) - samples))
        return self._pair(int(rng.integers(len(self.clean))), start, rng.uniform(0.2, 2))

    def _pair(self, index: int, start: int, ratio: float) -> np.ndarray:
        noise = self.wander[None, start : start + qt.SIZE]
        beat = qt.spoil(self.clean[None, index], noise, np.array([ratio]))
        return np.vstack([beat.noisy, beat.clean], dtype=np.float32)
