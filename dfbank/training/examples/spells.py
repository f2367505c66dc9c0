"""Spells of noise in a long strip, and hearts that change just then, as they do in exercise.

They keep the second stage from drawing a noisy minute after the quiet ones around it.
"""

import numpy as np
from numpy.random import Generator

from dfbank.rates import FS
from dfbank.training.examples.strip import Strip, log_uniform, silence
from dfbank.training.examples.waves import reshape


def draw_spell(strip: Strip, rng: Generator) -> np.ndarray:
    """The noise's envelope: on for 15 to 135 s, or throughout. It may change the strip."""
    if rng.random() < 0.25:
        return np.ones(strip.length)
    length = round(rng.uniform(15, 135) * FS)
    start = int(rng.integers(-length // 3, strip.length - 2 * length // 3))
    outside = np.ones(strip.length)
    silence(outside, start, start + length, round(log_uniform(0.05, 5, rng) * FS))
    if rng.random() < 0.35:
        reshape(strip, rng, 1 - outside[strip.beats])
    if rng.random() < 0.12:  # the P waves stop
        for beat in strip.beats[outside[strip.beats] < 0.5]:
            level = strip.samples[:, max(beat - 22, 0), None].copy()
            span = strip.samples[:, max(beat - 100, 0) : beat]
            span -= level
            silence(span, 0, 86, 14)
            span += level
    return np.maximum(1 - outside, log_uniform(0.002, 0.3, rng))
