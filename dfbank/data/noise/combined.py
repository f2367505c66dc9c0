"""Kinds of noise that are made from other kinds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dfbank.data.draws import Range, closed
from dfbank.data.noise.shaping import Noise, NoiseKind, draw, equaliser, filtered, frequencies, unit
from dfbank.errors import DfbankError
from dfbank.transforms.highpass import remove_periodic_wander


@dataclass
class OneOf(NoiseKind):
    """One of ``kinds`` each time, chosen by ``weights`` or else evenly."""

    kinds: Sequence[Noise]
    weights: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if not self.kinds or not all(map(callable, self.kinds)):
            raise DfbankError("OneOf takes a list of kinds of noise, such as [Motion(), Muscle()]")
        weights = self.weights
        if weights is not None and (
            len(weights) != len(self.kinds) or min(weights) < 0 or not sum(weights) > 0
        ):
            raise DfbankError(f"give a weight of zero or more for each kind, not {weights}")

    def __call__(self, length: int, fs: float, rng: Generator) -> np.ndarray:
        shares = None if self.weights is None else np.divide(self.weights, sum(self.weights))
        return draw(self.kinds[rng.choice(len(self.kinds), p=shares)], length, fs, rng)


@dataclass
class Mix(NoiseKind):
    """``noise`` and, with the probability ``p``, ``other`` at ``level_db`` against it."""

    noise: Noise
    other: Noise
    level_db: Range = (-26.0, -2.0)
    p: float = 1.0

    def __call__(self, length: int, fs: float, rng: Generator) -> np.ndarray:
        first = unit(draw(self.noise, length, fs, rng))
        if rng.random() >= self.p:
            return first
        size = 10 ** (rng.uniform(*self.level_db) / 20)
        return first + size * unit(draw(self.other, length, fs, rng))


@dataclass
class Bursts(NoiseKind):
    """``noise`` that, with the probability ``p``, is on for only part of the window."""

    noise: Noise
    p: float = 1.0

    def __call__(self, length: int, fs: float, rng: Generator) -> np.ndarray:
        noise = unit(draw(self.noise, length, fs, rng))
        if rng.random() >= self.p:
            return noise
        centre, half = rng.uniform(0, length), rng.uniform(0.05, 0.5) * length
        ramp = rng.uniform(0.005, 0.55) * fs
        on = np.clip((half - np.abs(np.arange(length) - centre)) / ramp, 0, 1)
        return noise * np.maximum(on, 0.3 * rng.random() ** 3)


@dataclass
class Recoloured(NoiseKind):
    """``noise`` as other skin, electrodes and amplifiers might give it, with probability ``p``."""

    noise: Noise
    p: float = 1.0

    def __call__(self, length: int, fs: float, rng: Generator) -> np.ndarray:
        noise, hertz = draw(self.noise, length, fs, rng), frequencies(length, fs)
        if rng.random() >= self.p:
            return noise
        tilt = np.maximum(hertz, 0.5) ** rng.uniform(-0.3, 0.9)
        return filtered(closed(noise), tilt * equaliser(hertz, 0.6, rng))


@dataclass
class HighPassed(NoiseKind):
    """``noise`` without what lies below 0.5 Hz, with the probability ``p``.

    Wander is easily removed, so noise without it is far harder at the same SNR.
    """

    noise: Noise
    p: float = 1.0

    def __call__(self, length: int, fs: float, rng: Generator) -> np.ndarray:
        noise = draw(self.noise, length, fs, rng)
        return remove_periodic_wander(closed(noise), fs) if rng.random() < self.p else noise
