"""Examples from a user's own recordings: a window as it is, plus noise at a random SNR."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.random import Generator

from dfbank.data.corpus.labels import label_beats
from dfbank.data.draws import Range
from dfbank.data.examples.mixtures import labels
from dfbank.data.noise.presets import draw_leads
from dfbank.data.noise.shaping import Noise, draw_unless_flat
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
    leads: int = 1

    def __call__(self, rng: Generator, samples: int) -> np.ndarray:
        """``(keys, leads, samples)``: the first three of ``KEYS``, or with variations all."""
        rows = self._labelled(self.clean(rng).reshape(self.leads, samples), rng)
        if self.leads == 1:
            noise = draw_unless_flat(self.noise, samples, self.fs, rng)[None]
        else:
            noise = draw_leads(self.noise, self.leads, samples, rng, self.fs)
        # The ratio counts all leads together, so the noise keeps its balance among them.
        clean, noise = (each - each.mean(-1, keepdims=True) for each in (rows[0], noise))
        added = add_noise(clean.ravel(), noise.ravel(), rng.uniform(*self.snr_db)) - clean.ravel()
        return np.array([rows[0] + added.reshape(clean.shape), *rows], np.float32)

    def _labelled(self, window: np.ndarray, rng: Generator) -> list[np.ndarray]:
        """Beats and variations work at 360 Hz. Only what changes is brought back to ``fs``."""
        ratio, length = rate_ratio(self.fs, FS), window.shape[-1]
        centred = torch.from_numpy(window - np.median(window, -1, keepdims=True))
        before = resample(centred, ratio).numpy()
        strip = Strip(before.copy(), label_beats(before).beats)
        for variation in self.variations:
            variation(strip, rng)
        found = labels(strip, slice(None))
        held = found[:, np.arange(length) * ratio.numerator // ratio.denominator]
        held[0] = 0
        beats = at_own_rate(torch.from_numpy(np.flatnonzero(found[0])), ratio)
        held[0, beats.clamp(max=length - 1).numpy()] = 1
        marks = np.broadcast_to(held[:, None], (len(held), *window.shape))
        if not self.variations:
            return [window, marks[0]]
        waves = [strip.waves.get(name, 0 * before) for name in WAVES]
        changes = torch.from_numpy(np.array([strip.samples - before, *waves]))
        change, *waves = resample(changes, 1 / ratio)[..., :length].numpy()
        return [window + change, *marks, *waves]
