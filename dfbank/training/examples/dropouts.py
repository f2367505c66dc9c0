"""Spans in which a recording holds no heart: gaps, flat lines and electrodes that came off."""

import numpy as np
from numpy.random import Generator

from dfbank.rates import FS
from dfbank.training.examples.strip import silence

HEARTLESS_SHARE = 0.25
# The loss stops 45 dB below unit variance. At this size, it asks for noise alone to fall by 20 dB
# and no more: an unbounded reward would pay the model to erase faint hearts.
HEARTLESS_SIZE = 10 ** (-25 / 20)
RAMP = 4


def drop_out(window: np.ndarray, rng: Generator) -> None:
    """Spoil a window's rows ``(noisy, clean, beats)`` in place. Nothing is to be drawn in a gap."""
    noisy, clean, beats = window
    if rng.random() < HEARTLESS_SHARE:
        noisy -= clean
        noisy *= HEARTLESS_SIZE / max(noisy.std(), 1e-12)
        clean[:] = beats[:] = 0
        return
    for _ in range(rng.choice([1, 1, 1, 2, 3])):
        length = round(np.exp(rng.uniform(np.log(0.15), np.log(6))) * FS)
        start = int(rng.integers(-length // 2, len(noisy) - length // 2))
        first, last = max(start, 0), min(start + length, len(noisy)) - 1
        before = noisy[first if first else last]
        after = noisy[last] if last < len(noisy) - 1 else before
        rail = rng.choice([-1, 1]) * np.abs(noisy).max() * rng.uniform(1, 2)
        # As ``bridge_gaps`` leaves missing samples; held; filled with zeros; saturated.
        ends = ((before, after), (before, before), (0, 0), (rail, rail))
        left, right = ends[rng.choice(len(ends), p=[0.55, 0.15, 0.15, 0.15])]
        noisy[first : last + 1] = np.linspace(left, right, last + 1 - first)
        silence(clean, start - RAMP, start + length + RAMP, RAMP)
        beats[first : last + 1] = 0
