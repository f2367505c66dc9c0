"""Synthetic noise, far broader than any one recording set-up's. None has a set size."""

import numpy as np
import scipy.fft
from numpy.random import Generator

from dfbank.rates import FS
from dfbank.training.examples.strip import drift, log_uniform


def motion(length: int, rng: Generator) -> np.ndarray:
    """Gaussian noise that falls from a knee at 0.4 to 9 Hz, under an envelope that swells."""
    hertz, knee = _hertz(length), log_uniform(0.4, 9, rng)
    shape = (1 + (hertz / knee) ** 2) ** -rng.uniform(0.25, 1.6)
    shape *= (hertz / (hertz + knee)) ** rng.uniform(0, 2) * equaliser(length, 0.4, rng)
    return _filtered(rng.standard_normal(length), shape) * envelope(length, rng)


def gait(length: int, rng: Generator) -> np.ndarray:
    """One artefact at every step or swing, 0.4 to 3.4 times a second, never quite the same."""
    pace = log_uniform(0.4, 3.4, rng) * (1 + rng.uniform(0.005, 0.08) * drift(length, rng, 250))
    turns = np.cumsum(pace) / FS / 2  # left and right differ, so a cycle is two steps
    orders = np.arange(1, 41)
    sizes = (1 + (orders / log_uniform(2, 12, rng)) ** 2) ** -rng.uniform(0.6, 1.6)
    sizes *= np.where(orders % 2, rng.random() ** 2, 1)
    # Phases in step make a jolt; scattered ones, a wave.
    phases = rng.uniform(0, 7) + rng.choice([0.5, 1.5, 9]) * rng.standard_normal((2, len(orders)))
    lines = sizes * np.exp(0.5 * rng.standard_normal(phases.shape) + 1j * phases)
    cycles = scipy.fft.irfft(np.pad(lines, ((0, 0), (1, 0))), 1024)
    usual, other = cycles[:, ((turns + rng.random()) * 1024).astype(int) % 1024]
    steps = usual * np.exp(rng.uniform(0.05, 0.5) * drift(length, rng, 150))
    steps += other * rng.uniform(0, 0.6) * drift(length, rng, 200)
    return _filtered(steps, 1 / (1 + (_hertz(length) / 60) ** 4)) * envelope(length, rng) ** 0.5


def bumps(length: int, rng: Generator) -> np.ndarray:
    """Heavy-tailed knocks on an electrode, each rising and falling through two low-passes."""
    hertz, total = 1j * _hertz(length), np.zeros(length)
    for _ in range(rng.integers(1, 4)):
        count = 1 + rng.poisson(log_uniform(0.2, 8, rng) * length / FS)
        knocks = np.zeros(length)
        knocks[rng.integers(length, size=count)] = rng.standard_t(3, count)
        if rng.random() < 0.4:
            knocks *= envelope(length, rng)
        rise, fall = log_uniform(2, 60, rng), log_uniform(0.2, 8, rng)
        shape = 1 / ((1 + hertz / rise) ** rng.integers(1, 4) * (1 + hertz / fall))
        if rng.random() < 0.4:
            shape *= hertz / (hertz + log_uniform(0.3, 5, rng))
        total += unit(_filtered(knocks, shape)[:: 1 if rng.random() < 0.8 else -1]) * rng.random()
    return total


def muscle(length: int, rng: Generator) -> np.ndarray:
    """A band between 10 and 150 Hz, in bursts or a tremor, smooth or from few motor units."""
    source = rng.standard_normal(length)
    if rng.random() < 0.35:
        source *= (rng.random(length) < log_uniform(0.02, 0.4, rng)) + 0.15
    octaves = np.log2(np.maximum(_hertz(length), 0.1) / log_uniform(18, 130, rng))
    noise = _filtered(source, (1 + (octaves / rng.uniform(0.7, 2)) ** 2) ** -rng.uniform(1, 3))
    if rng.random() < 0.25:
        beat = np.cumsum(log_uniform(0.4, 9, rng) * (1 + 0.1 * drift(length, rng))) / FS
        noise *= np.exp(rng.uniform(0.3, 1.5) * np.sin(2 * np.pi * beat))
    return noise * envelope(length, rng)


def tones(length: int, rng: Generator) -> np.ndarray:
    """Interference from 11 to 175 Hz, steady or drifting. Lower tones are too like flutter."""
    hertz = log_uniform(11, 175 if rng.random() < 0.5 else 35, rng)
    unrest = rng.choice([0, 0, 0.003, 0.02])
    turns = np.cumsum(hertz * (1 + unrest * drift(length, rng, 400))) / FS
    noise = np.sin(2 * np.pi * (turns + rng.random()))
    for order in (2, 3):
        if rng.random() < 0.25:
            noise += rng.random() * np.sin(2 * np.pi * (order * turns + rng.random()))
    return noise * envelope(length, rng) ** 0.5 if rng.random() < 0.3 else noise


def envelope(length: int, rng: Generator) -> np.ndarray:
    """A log-normal swell, from hardly any to bursts."""
    return np.exp(1.2 * rng.random() ** 1.5 * drift(length, rng, round(log_uniform(60, 900, rng))))


def equaliser(length: int, depth: float, rng: Generator) -> np.ndarray:
    """Random gains for a real FFT, smooth over octaves, whose logarithms spread by ``depth``."""
    octaves = np.log2(np.maximum(_hertz(length), 0.25))
    return np.exp(np.interp(octaves, np.linspace(-2, 7.5, 9), rng.normal(0, depth, 9)))


def recoloured(noise: np.ndarray, rng: Generator) -> np.ndarray:
    """Recorded noise as other skin, electrodes and amplifiers might have given it."""
    tilt = np.maximum(_hertz(len(noise)), 0.5) ** rng.uniform(-0.3, 0.9)
    return _filtered(closed(noise), tilt * equaliser(len(noise), 0.6, rng))


def closed(x: np.ndarray) -> np.ndarray:
    """``(..., time)`` less the line through its ends, as an FFT takes it for periodic."""
    ramp = np.linspace(0, 1, x.shape[-1], dtype=x.dtype)
    return x - x[..., :1] - (x[..., -1:] - x[..., :1]) * ramp


def unit(x: np.ndarray) -> np.ndarray:
    return (x - x.mean()) / max(x.std(), 1e-12)


def _hertz(length: int) -> np.ndarray:
    return scipy.fft.rfftfreq(length, 1 / FS)


def _filtered(x: np.ndarray, gain: np.ndarray) -> np.ndarray:
    return scipy.fft.irfft(scipy.fft.rfft(x) * gain, len(x))
