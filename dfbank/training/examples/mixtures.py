"""Training batches: clean strips and noise, mixed on the fly."""

from typing import NamedTuple

import numpy as np
import scipy.fft
import torch
from numpy.random import Generator
from torch import Tensor
from torch.utils.data import Dataset

from dfbank.evaluation.baselines import HIGHPASS_HZ, HIGHPASS_ORDER
from dfbank.evaluation.windows import WINDOW
from dfbank.rates import FS
from dfbank.training.examples.corpus import Corpus
from dfbank.training.examples.dropouts import drop_out
from dfbank.training.examples.hearts import draw_heart, silence
from dfbank.training.examples.noises import draw_mains, draw_noise

# Samples either side of a window in which the high-pass settles.
MARGIN = 1200
# (share of windows, lowest SNR, highest SNR) in dB. At the top, the input is as good as clean.
LEVELS = ((0.70, -8, 14), (0.11, -21, -8), (0.14, 14, 36), (0.05, 50, 70))
# Every so many steps the windows are cut in four, so that short recordings work too.
SHORT_EVERY = 12

_HERTZ = scipy.fft.rfftfreq(WINDOW + 2 * MARGIN, 1 / FS)
_HIGHPASS = 1 - 1 / (1 + (_HERTZ / HIGHPASS_HZ) ** (2 * HIGHPASS_ORDER))


class Batch(NamedTuple):
    """``(windows, time)`` each. ``beats`` is 1 at a beat's sample and 0 elsewhere."""

    noisy: Tensor
    clean: Tensor
    beats: Tensor


class Mixtures(Dataset[Batch]):
    """Item n is the batch of step n, which depends on the seed and n alone.

    A resumed run therefore sees just what an unbroken one would.
    """

    def __init__(self, corpus: Corpus, batch_size: int, seed: int, dropouts: float = 0.0) -> None:
        self.corpus = corpus
        self.batch_size = batch_size
        self.seed = seed
        self.dropouts = dropouts

    def __getitem__(self, step: int) -> Batch:
        rng = np.random.default_rng([self.seed, step])
        windows = np.stack([_mix(self.corpus, rng) for _ in range(self.batch_size)], 1)
        for index in np.flatnonzero(rng.random(self.batch_size) < self.dropouts):
            drop_out(windows[:, index], rng)
        if step % SHORT_EVERY == SHORT_EVERY - 1:
            windows = windows.reshape(3, -1, WINDOW // 4)
        return Batch(*torch.from_numpy(windows.astype(np.float32)))


def _mix(corpus: Corpus, rng: Generator) -> np.ndarray:
    strip = draw_heart(corpus, WINDOW + 2 * MARGIN, rng)
    raw = strip.samples.astype(np.float64)
    # The FFT takes the strip as periodic, so its ends must meet.
    spectrum = scipy.fft.rfft(raw - np.linspace(raw[0], raw[-1], len(raw)))
    clean, raw = scipy.fft.irfft(spectrum * _HIGHPASS)[MARGIN:-MARGIN], raw[MARGIN:-MARGIN]
    baseline = raw - clean if rng.random() < 0.25 else 0
    scale = max(clean.std(), 1e-6)
    beats = np.zeros(WINDOW)
    beats[strip.beats[(strip.beats >= MARGIN) & (strip.beats < MARGIN + WINDOW)] - MARGIN] = 1
    if rng.random() < 0.12:
        _pause(clean, beats, rng)

    _, lowest, highest = LEVELS[rng.choice(len(LEVELS), p=[share for share, *_ in LEVELS])]
    noise = draw_noise(corpus.noise, WINDOW, rng) * 10 ** (-rng.uniform(lowest, highest) / 20)
    if rng.random() < 0.1:
        noise = noise + draw_mains(WINDOW, rng) * 10 ** (rng.uniform(-20, 15) / 20)
    pair = np.stack([(clean + baseline) / scale + noise, clean / scale])
    if rng.random() < 0.1:
        pair = _band_limit(pair, rng.uniform(40, 125))
    return np.vstack([pair, beats])


def _pause(clean: np.ndarray, beats: np.ndarray, rng: Generator) -> None:
    """Stop the heart for one to six seconds."""
    length = round(rng.uniform(1, 6) * FS)
    start, ramp = int(rng.integers(-length // 2, WINDOW - length // 2)), int(rng.integers(20, 70))
    silence(clean, start, start + length, ramp)
    beats[max(start + ramp // 2, 0) : start + length - ramp // 2] = 0


def _band_limit(pair: np.ndarray, hertz: float) -> np.ndarray:
    """What a device that samples at twice ``hertz`` would have kept."""
    frequencies = np.arange(WINDOW) * FS / 2 / WINDOW
    return scipy.fft.idct(scipy.fft.dct(pair) * np.clip((1 - frequencies / hertz) * 10, 0, 1))
