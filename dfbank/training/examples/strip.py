"""A stretch of one heart while it is being varied, and what is known about it."""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

# Small waves that the loss watches one by one, as the error of the whole hardly shows them.
DETAILS = ("st", "alternans", "atrial", "ventricular", "change", "ectopic")

# In samples: the longest interval of a ventricular run, and how far it reaches past its beats.
SLOWEST_RUN = 216
RUN_MARGINS = (36, 108)


@dataclass
class Strip:
    """Leads of one heart at 360 Hz, with their baseline.

    Attributes:
        samples: ``(leads, time)``.
        beats: the positions of the beats.
        is_irregular: whether it is in atrial fibrillation, or as good as.
        details: by their name in ``DETAILS``, waves that ``samples`` holds.
        run: 1 in ventricular tachycardia, flutter or fibrillation.
        unlabelled: 1 where there are beats that ``beats`` does not list.
        height: ``(leads, 1)``, about the size of each lead's QRS.
    """

    samples: np.ndarray
    beats: np.ndarray
    is_irregular: bool = False
    details: dict[str, np.ndarray] = field(default_factory=dict)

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

    def add(self, wave: np.ndarray, detail: str | None = None) -> None:
        self.samples += wave
        if detail:
            self.details[detail] = self.details.get(detail, 0) + wave

    def silence(self, start: int, stop: int, ramp: int) -> None:
        for each in (self.samples, *self.details.values()):
            silence(each, start, stop, ramp)
        self.run[max(start, 0) : max(stop, 0)] = 0

    def train(self, wave: np.ndarray, starts: np.ndarray, sizes: np.ndarray | float) -> np.ndarray:
        """``(time,)`` with a copy of ``wave`` at each of ``starts``, times its size."""
        total = np.zeros(self.length, np.float32)
        for start, size in zip(starts, np.broadcast_to(sizes, len(starts)), strict=True):
            add_at(total, start, size * wave)
        return total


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


def drift(length: int, rng: Generator, turn: int = 120) -> np.ndarray:
    """A random curve of about unit size that turns every ``turn`` samples."""
    knots = np.arange(-rng.integers(turn), length + turn, turn)
    return np.interp(np.arange(length), knots, rng.standard_normal(len(knots)))


def log_uniform(low: float, high: float, rng: Generator) -> float:
    return low * (high / low) ** rng.random()
