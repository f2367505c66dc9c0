"""A stretch of ECG while it is being varied, and what every variation has in common."""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from dfbank.data.draws import check_arguments
from dfbank.errors import DfbankError

# Small waves that the loss watches one by one, as the error of the whole hardly shows them.
WAVES = ("st", "alternans", "atrial", "ventricular", "change", "ectopic", "p")

# In samples: the longest interval of a ventricular run, and how far it reaches past its beats.
SLOWEST_RUN = 216
RUN_MARGINS = (36, 108)


@dataclass
class Strip:
    """Leads of one heart at 360 Hz, with their isoelectric level near zero.

    Attributes:
        samples: ``(leads, time)``.
        beats: the positions of the beats.
        is_irregular: whether it is in atrial fibrillation, or as good as.
        waves: by their name in ``WAVES``, waves that ``samples`` holds.
        run: 1 in ventricular tachycardia, flutter or fibrillation.
        unlabelled: 1 where there are beats that ``beats`` does not list.
        height: ``(leads, 1)``, about the size of each lead's QRS.
    """

    samples: np.ndarray
    beats: np.ndarray
    is_irregular: bool = False
    waves: dict[str, np.ndarray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.run, self.unlabelled = np.zeros((2, self.length), np.float32)
        self.height = np.abs(np.diff(self.samples[:, ::6])).max(-1, keepdims=True)

    @property
    def length(self) -> int:
        return self.samples.shape[-1]

    @property
    def cycle(self) -> float:
        """The usual interval between beats, in samples."""
        return float(np.median(np.diff(self.beats))) if len(self.beats) > 2 else 360.0

    def add(self, wave: np.ndarray, kind: str | None = None) -> None:
        """Add to the samples. ``MorphologyLoss`` guards a wave whose ``kind`` is in ``WAVES``."""
        if kind not in (None, *WAVES):
            raise DfbankError(f"unknown kind of wave {kind!r}: choose from {', '.join(WAVES)}")
        self.samples += wave
        if kind:
            self.waves[kind] = self.waves.get(kind, np.zeros_like(self.samples)) + wave

    def silence(self, start: int, stop: int, ramp: int) -> None:
        for each in (self.samples, *self.waves.values()):
            silence(each, start, stop, ramp)
        self.run[max(start, 0) : max(stop, 0)] = 0

    def train(self, wave: np.ndarray, starts: np.ndarray, sizes: np.ndarray | float) -> np.ndarray:
        """``(time,)`` with a copy of ``wave`` at each of ``starts``, times its size."""
        total = np.zeros(self.length, np.float32)
        for start, size in zip(starts, np.broadcast_to(sizes, len(starts)), strict=True):
            add_at(total, start, size * wave)
        return total


@dataclass
class Variation:
    """Changes a strip in place, with the probability ``p``. A subclass writes ``apply``."""

    p: float = 1.0

    def __post_init__(self) -> None:
        check_arguments(self)

    def __call__(self, strip: Strip, rng: Generator) -> None:
        if rng.random() < self.p:
            self.apply(strip, rng)

    def apply(self, strip: Strip, rng: Generator) -> None:
        raise NotImplementedError


def ventricular_runs(beats: np.ndarray, is_ventricular: np.ndarray, length: int) -> np.ndarray:
    """``(length,)``: where three or more ventricular beats in a row come at over 100 a minute."""
    run = np.zeros(length, bool)
    for first in np.flatnonzero(is_ventricular[:-2] & is_ventricular[1:-1] & is_ventricular[2:]):
        start, stop = beats[first], beats[first + 2]
        if stop - start < 2 * SLOWEST_RUN:
            run[max(start - RUN_MARGINS[0], 0) : stop + RUN_MARGINS[1]] = True
    return run


def silence(samples: np.ndarray, start: int, stop: int, ramp: int) -> None:
    """Fade ``samples[..., start:stop]`` to zero in place; the span may reach past either end."""
    first, last = max(start, 0), min(stop, samples.shape[-1])
    if first < last:
        index = np.arange(first, last)
        depth = np.minimum(np.minimum(index - start, stop - 1 - index) / ramp, 1)
        samples[..., first:last] *= np.cos(np.pi / 2 * depth) ** 2


def add_at(samples: np.ndarray, start: int, wave: np.ndarray) -> None:
    """Add in place along the last axis; the wave may reach past either end."""
    first, last = max(start, 0), min(start + wave.shape[-1], samples.shape[-1])
    if first < last:
        samples[..., first:last] += wave[..., first - start : last - start]
