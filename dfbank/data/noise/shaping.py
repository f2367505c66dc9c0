"""What the kinds of noise share: their interface, and random envelopes and spectra."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.random import Generator

from dfbank.data.draws import check_arguments, drift, log_uniform
from dfbank.errors import DfbankError

Noise = Callable[[int, float, Generator], np.ndarray]

FLAT_TRIES = 200


@dataclass
class NoiseKind:
    def __post_init__(self) -> None:
        check_arguments(self)


def draw(noise: Noise, length: int, fs: float, rng: Generator) -> np.ndarray:
    """Samples of a kind that may be the user's own."""
    samples = np.asarray(noise(length, fs, rng), float)
    if samples.shape != (length,) or not np.isfinite(samples).all():
        raise DfbankError(
            f"a kind of noise must return {length} finite samples, and {noise!r:.60} did not "
            f"(shape {samples.shape})"
        )
    return samples


def draw_unless_flat(noise: Noise, length: int, fs: float, rng: Generator) -> np.ndarray:
    """A flat window has no SNR, so it is drawn again. Only noise that is always flat stays so."""
    for _ in range(FLAT_TRIES):
        if np.ptp(samples := draw(noise, length, fs, rng)) > 0:
            break
    return samples


def envelope(length: int, fs: float, rng: Generator) -> np.ndarray:
    """A log-normal swell, from hardly any to bursts."""
    return np.exp(1.2 * rng.random() ** 1.5 * drift(length, rng, log_uniform(1 / 6, 2.5, rng) * fs))


def equaliser(hertz: np.ndarray, depth: float, rng: Generator) -> np.ndarray:
    """Random gains, smooth over octaves, whose logarithms spread by ``depth``."""
    octaves = np.log2(np.maximum(hertz, 0.25))
    return np.exp(np.interp(octaves, np.linspace(-2, 7.5, 9), rng.normal(0, depth, 9)))


def unit(x: np.ndarray) -> np.ndarray:
    """With mean 0 and, unless it is flat, variance 1."""
    return (x - x.mean()) / (x.std() or 1)


def frequencies(length: int, fs: float) -> np.ndarray:
    return scipy.fft.rfftfreq(length, 1 / fs)


def filtered(x: np.ndarray, gain: np.ndarray) -> np.ndarray:
    return scipy.fft.irfft(scipy.fft.rfft(x) * gain, len(x))
