"""Spells of noise in a long strip, and ECGs that change before, with or inside them.

They keep the second stage from drawing a noisy minute after the quiet ones around it, and from
evening out a change that passes.
"""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from dfbank.data.draws import log_uniform
from dfbank.data.variations.episodes import Episode
from dfbank.data.variations.strip import Strip, silence
from dfbank.data.variations.waves import STTChange
from dfbank.rates import FS

# A long strip has room for more episodes than a window: each gets this many chances.
EPISODE_CHANCES = 4


def draw_spell(strip: Strip, episodes: Sequence[Episode], rng: Generator) -> np.ndarray:
    """The noise's envelope: on for 15 to 135 s, or throughout. It may change the strip."""
    outside = np.zeros(strip.length)
    start, length = 0, strip.length
    if rng.random() > 0.25:
        length = min(round(rng.uniform(15, 135) * FS), strip.length)
        start = int(rng.integers(-length // 3, strip.length - 2 * length // 3))
        outside += 1
        silence(outside, start, start + length, round(log_uniform(0.05, 5, rng) * FS))
        if episodes:
            _change_with_noise(strip, outside, rng)
    for episode in [*episodes] * EPISODE_CHANCES:
        if rng.random() < episode.p:
            duration = log_uniform(*episode.duration_s, rng) * FS
            with_noise, inside = start, start + rng.random() * (length - duration)
            anywhere = rng.uniform(0, strip.length) - duration / 2
            first = rng.choice([with_noise, inside, anywhere], p=[0.2, 0.6, 0.2])
            episode.apply_between(strip, first, first + duration, rng)
    return np.maximum(1 - outside, log_uniform(0.002, 0.3, rng))


def _change_with_noise(strip: Strip, outside: np.ndarray, rng: Generator) -> None:
    if rng.random() < 0.35:
        STTChange().apply(strip, rng, 1 - outside[strip.beats])
    if rng.random() < 0.12:  # the P waves stop
        for beat in strip.beats[outside[strip.beats] < 0.5]:
            level = strip.samples[:, max(beat - 22, 0), None].copy()
            span = strip.samples[:, max(beat - 100, 0) : beat]
            span -= level
            silence(span, 0, 86, 14)
            span += level
