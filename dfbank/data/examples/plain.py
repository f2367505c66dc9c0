"""Examples from a user's own recordings: a window as it is, plus noise at a random SNR."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.random import Generator

from dfbank.data.corpus.labels import label_beats
from dfbank.data.draws import Range
from dfbank.data.examples.mixtures import labels
from dfbank.data.noise.shaping import Noise, draw
from dfbank.data.recordings import Excerpts
from dfbank.data.variations.strip import WAVES, Strip
from dfbank.functional import add_noise
from dfbank.rates import FS
from dfbank.transforms.resample import at_own_rate, rate_ratio, resample


@dataclass
class PlainMixtures:
    """Draws examples at ``fs``, in the recordings' own unit."""

    clean: Excerpts
    noise: Noise
    fs: float
    snr_db: Range
    variations: Sequence[Callable[[Strip, Generator], object]]

    def __call__(self, rng: Generator, samples: int) -> np.ndarray:
        """The first two rows of ``KEYS``, or all of them if there are variations."""
        window = self.clean(rng)
        rows = self._varied(window, rng) if self.variations else window[None]
        noise = draw(self.noise, samples, self.fs, rng)
        noisy = add_noise(rows[0], noise - noise.mean(), rng.uniform(*self.snr_db))
        return np.vstack([noisy, rows]).astype(np.float32)

    def _varied(self, window: np.ndarray, rng: Generator) -> np.ndarray:
        """Variations work at 360 Hz. Only what they change is brought back to ``fs``."""
        ratio, length = rate_ratio(self.fs, FS), len(window)
        before = resample(torch.from_numpy(window - np.median(window))[None], ratio).numpy()
        strip = Strip(before.copy(), label_beats(before).beats)
        for variation in self.variations:
            variation(strip, rng)
        waves = [strip.waves.get(name, 0 * before) for name in WAVES]
        changes = torch.from_numpy(np.vstack([strip.samples - before, *waves]))
        change, *waves = resample(changes, 1 / ratio)[:, :length].numpy()
        found = labels(strip, slice(None))
        held = found[:, np.arange(length) * ratio.numerator // ratio.denominator]
        held[0] = 0
        beats = at_own_rate(torch.from_numpy(np.flatnonzero(found[0])), ratio)
        held[0, beats.clamp(max=length - 1).numpy()] = 1
        return np.vstack([window + change, held, *waves])
