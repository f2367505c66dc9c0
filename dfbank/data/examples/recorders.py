"""What a recording device does to ECG and noise alike."""

import numpy as np
import scipy.fft
from numpy.random import Generator

from dfbank.data.draws import log_uniform
from dfbank.rates import FS


def draw_response(length: int, rng: Generator) -> np.ndarray:
    """A device's filters on a real FFT: a causal high-pass, a low-pass, perhaps a notch."""
    hertz = scipy.fft.rfftfreq(length, 1 / FS)
    response = np.ones(len(hertz), complex)
    if rng.random() < 0.6:
        s = 1j * hertz / log_uniform(0.3, 3 if rng.random() < 0.9 else 8, rng)
        response *= s / (1 + s) if rng.random() < 0.6 else s * s / (1 + 2**0.5 * s + s * s)
    if rng.random() < 0.6:
        # Its delay is taken out again, so that the beats stay where they are marked.
        s = 1j * hertz / log_uniform(20, 110, rng)
        response *= (np.exp(2**0.5 * s) / (1 + 2**0.5 * s + s * s)) ** rng.integers(1, 3)
    elif rng.random() < 0.6:  # all that a slower sampling rate keeps
        response *= np.clip((1 - hertz / rng.uniform(40, 150)) * 10, 0, 1)
    if rng.random() < 0.15:
        response *= 1 - 1 / (1 + 1j * (hertz - rng.choice([50, 60])) / rng.uniform(0.5, 3))
    return response.astype(np.complex64)


def digitise(noisy: np.ndarray, clean: np.ndarray, rng: Generator) -> None:
    """Now and then clip a lead, or round it to coarse steps, in place.

    What the rails cut off an ECG is cut off its target too: the model is not to guess it.
    """
    if rng.random() < 0.05:
        low, high = np.array([-1, 1]) * np.abs(clean).max() * np.exp(rng.uniform(-0.3, 0.8, 2))
        noisy[:], clean[:] = noisy.clip(low, high), clean.clip(low, high)
    if rng.random() < 0.08:
        step = log_uniform(0.02, 0.3, rng)
        noisy[:] = np.round(noisy / step) * step
