"""Synthetic noise, far broader than any one recording set-up's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.random import Generator

from dfbank.data.draws import Range, drift, log_uniform
from dfbank.data.noise.shaping import NoiseKind, envelope, equaliser, filtered, frequencies, unit


@dataclass
class Wander(NoiseKind):
    """Baseline wander, as from breathing: Gaussian noise below ``cutoff_hz``."""

    cutoff_hz: Range = (0.15, 0.8)

    def __call__(self, length: int, fs: float, rng: Generator) -> np.ndarray:
        cutoff = log_uniform(*self.cutoff_hz, rng)
        # Longer than is asked for, so that even a short piece holds part of a slow swing.
        size = scipy.fft.next_fast_len(length + round(2 * fs / cutoff), real=True)
        shape = 1 / (1 + (frequencies(size, fs) / cutoff) ** 4)
        return filtered(rng.standard_normal(size), shape)[:length]


@dataclass
class Motion(NoiseKind):
    """Electrode motion: Gaussian noise that falls from ``knee_hz``, and swells and fades."""

    knee_hz: Range = (0.4, 9.0)

    def __call__(self, length: int, fs: float, rng: Generator) -> np.ndarray:
        hertz, knee = frequencies(length, fs), log_uniform(*self.knee_hz, rng)
        shape = (1 + (hertz / knee) ** 2) ** -rng.uniform(0.25, 1.6)
        shape *= (hertz / (hertz + knee)) ** rng.uniform(0, 2) * equaliser(hertz, 0.4, rng)
        return filtered(rng.standard_normal(length), shape) * envelope(length, fs, rng)


@dataclass
class Gait(NoiseKind):
    """One artefact at every step or swing of an arm, never quite the same."""

    steps_hz: Range = (0.4, 3.4)

    def __call__(self, length: int, fs: float, rng: Generator) -> np.ndarray:
        pace = log_uniform(*self.steps_hz, rng)
        pace = pace * (1 + rng.uniform(0.005, 0.08) * drift(length, rng, 0.7 * fs))
        turns = np.cumsum(pace) / fs / 2  # left and right differ, so a cycle is two steps
        orders = np.arange(1, 41)
        sizes = (1 + (orders / log_uniform(2, 12, rng)) ** 2) ** -rng.uniform(0.6, 1.6)
        sizes *= np.where(orders % 2, rng.random() ** 2, 1)
        # Phases in step make a jolt; scattered ones, a wave.
        phases = rng.uniform(0, 7) + rng.choice([0.5, 1.5, 9]) * rng.standard_normal((2, 40))
        lines = sizes * np.exp(0.5 * rng.standard_normal(phases.shape) + 1j * phases)
        cycles = scipy.fft.irfft(np.pad(lines, ((0, 0), (1, 0))), 1024)
        usual, other = cycles[:, ((turns + rng.random()) * 1024).astype(int) % 1024]
        steps = usual * np.exp(rng.uniform(0.05, 0.5) * drift(length, rng, 0.42 * fs))
        steps += other * rng.uniform(0, 0.6) * drift(length, rng, 0.55 * fs)
        smooth = filtered(steps, 1 / (1 + (frequencies(length, fs) / 60) ** 4))
        return smooth * envelope(length, fs, rng) ** 0.5


@dataclass
class Taps(NoiseKind):
    """Knocks on an electrode, of heavy-tailed sizes, that each rise and fall."""

    per_second: Range = (0.2, 8.0)

    def __call__(self, length: int, fs: float, rng: Generator) -> np.ndarray:
        hertz, total = 1j * frequencies(length, fs), np.zeros(length)
        for _ in range(rng.integers(1, 4)):
            count = 1 + rng.poisson(log_uniform(*self.per_second, rng) * length / fs)
            knocks = np.zeros(length)
            knocks[rng.integers(length, size=count)] = rng.standard_t(3, count)
            if rng.random() < 0.4:
                knocks *= envelope(length, fs, rng)
            rise, fall = log_uniform(2, 60, rng), log_uniform(0.2, 8, rng)
            shape = 1 / ((1 + hertz / rise) ** rng.integers(1, 4) * (1 + hertz / fall))
            if rng.random() < 0.4:
                shape *= hertz / (hertz + log_uniform(0.3, 5, rng))
            direction = 1 if rng.random() < 0.8 else -1
            total += unit(filtered(knocks, shape)[::direction]) * rng.random()
        return total


@dataclass
class Pops(NoiseKind):
    """One to three steps that decay, as when an electrode loses and regains contact."""

    decay_s: Range = (0.22, 20.0)

    def __call__(self, length: int, fs: float, rng: Generator) -> np.ndarray:
        x = np.zeros(length)
        for start in rng.integers(max(length - 1, 1), size=rng.integers(1, 4)):
            elapsed = np.arange(1, length - start + 1) / fs
            rise, decay = log_uniform(0.001, 0.05, rng), log_uniform(*self.decay_s, rng)
            x[start:] -= (
                rng.standard_normal() * np.expm1(-elapsed / rise) * np.exp(-elapsed / decay)
            )
        return x


@dataclass
class Muscle(NoiseKind):
    """A band around ``centre_hz``, in bursts or a tremor, smooth or from few motor units."""

    centre_hz: Range = (18.0, 130.0)

    def __call__(self, length: int, fs: float, rng: Generator) -> np.ndarray:
        source = rng.standard_normal(length)
        if rng.random() < 0.35:
            source *= (rng.random(length) < log_uniform(7, 144, rng) / fs) + 0.15
        hertz = np.maximum(frequencies(length, fs), 0.1)
        octaves = np.log2(hertz / log_uniform(*self.centre_hz, rng))
        noise = filtered(source, (1 + (octaves / rng.uniform(0.7, 2)) ** 2) ** -rng.uniform(1, 3))
        if rng.random() < 0.25:
            pace = log_uniform(0.4, 9, rng) * (1 + 0.1 * drift(length, rng, fs / 3))
            noise *= np.exp(rng.uniform(0.3, 1.5) * np.sin(2 * np.pi * np.cumsum(pace) / fs))
        return noise * envelope(length, fs, rng)


@dataclass
class Tones(NoiseKind):
    """Interference at one frequency, steady or drifting. Below 11 Hz it is too like flutter."""

    hertz: Range = (11.0, 175.0)

    def __call__(self, length: int, fs: float, rng: Generator) -> np.ndarray:
        unrest = rng.choice([0, 0, 0.003, 0.02]) * drift(length, rng, 1.1 * fs)
        turns = np.cumsum(log_uniform(*self.hertz, rng) * (1 + unrest)) / fs
        noise = np.sin(2 * np.pi * (turns + rng.random()))
        for order in (2, 3):
            if rng.random() < 0.25:
                noise += rng.random() * np.sin(2 * np.pi * (order * turns + rng.random()))
        return noise * envelope(length, fs, rng) ** 0.5 if rng.random() < 0.3 else noise


@dataclass
class Mains(NoiseKind):
    """Hum within 0.7 Hz of one of ``nominal_hz``, with those of two harmonics that ``fs`` holds."""

    nominal_hz: Sequence[float] | float = (50.0, 60.0)

    def __call__(self, length: int, fs: float, rng: Generator) -> np.ndarray:
        time, orders = np.arange(length) / fs, np.arange(1, 4)
        hertz = (rng.choice(np.atleast_1d(self.nominal_hz)) + rng.uniform(-0.7, 0.7)) * orders
        sizes = np.array([1, *rng.uniform(0, 0.8, 2) ** 2 * (hertz[1:] < fs / 2)])
        phases = 2 * np.pi * (hertz[:, None] * time + rng.random((3, 1)))
        swell = 1 + 0.4 * rng.random() ** 2 * np.sin(rng.uniform(0, 3) * time + rng.uniform(0, 7))
        return sizes @ np.sin(phases) * swell


@dataclass
class Coloured(NoiseKind):
    """Steady Gaussian noise: white with the probability ``p_white``, or else sloping or a band."""

    p_white: float = 0.45

    def __call__(self, length: int, fs: float, rng: Generator) -> np.ndarray:
        white = rng.standard_normal(length)
        if rng.random() < self.p_white:
            return white
        hertz = np.maximum(frequencies(length, fs), 0.1)
        if rng.random() < 0.5:
            return filtered(white, hertz ** rng.uniform(-1.2, 0.3))
        octaves = np.log(hertz / rng.uniform(15, 120))
        return filtered(white, np.exp(-(octaves**2) / rng.uniform(0.3, 2)))
