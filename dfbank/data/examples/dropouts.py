"""Spans that hold little or no ECG: gaps, flat lines, loose electrodes and overloads."""

import numpy as np
from numpy.random import Generator

from dfbank.data.draws import log_uniform
from dfbank.data.variations.strip import silence
from dfbank.rates import FS

NO_ECG_SHARE = 0.25
# The loss stops 45 dB below unit variance. At this size, it asks for noise alone to fall by 20 dB
# and no more: an unbounded reward would pay the model to erase faint ECGs.
NO_ECG_SIZE = 10 ** (-25 / 20)
RAMP = 4
# Below this gain an ECG is as good as gone.
LEAST_GAIN = 0.07


def drop_out(window: np.ndarray, rng: Generator) -> None:
    """Spoil a window's rows ``(noisy, clean, beats)`` in place. Nothing is to be drawn in a gap."""
    noisy, clean, beats = window
    if rng.random() < NO_ECG_SHARE:
        noisy -= clean
        noisy *= NO_ECG_SIZE / max(noisy.std(), 1e-12)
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


def draw_overload(length: int, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """The gain of an amplifier that chokes and recovers, and its swing against the ECG's range.

    The beats shrink or vanish for some seconds, which is no pause. A poor contact shrinks them
    less, and without a swing.
    """
    since = np.arange(length) / FS - rng.uniform(-1, length / FS - 0.5)
    has_swing = rng.random() < 0.65
    rise_s = log_uniform(0.02, 0.5, rng) if has_swing else rng.uniform(0.2, 2)
    onset = np.clip(since / rise_s, 0, 1)
    recovery = np.clip((since - log_uniform(0.3, 6, rng)) / rng.uniform(0.3, 3), 0, 1)
    deepest = log_uniform(0.005, 0.4, rng) if has_swing else rng.uniform(0.12, 0.5)
    gain = deepest ** (onset * (1 - recovery))
    # It may stay at the rail for a while, and overshoots on the way back.
    age = (since - rng.choice([0, rng.uniform(0, 1.5)])).clip(0) / log_uniform(0.6, 4, rng)
    swing = onset * np.exp(-age) * (1 - rng.uniform(0, 0.9) * age)
    return gain, has_swing * rng.choice([-1, 1]) * log_uniform(0.8, 5, rng) * swing
