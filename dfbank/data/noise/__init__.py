"""Kinds of noise for ``NoisyECG`` and ``AddNoise``, and ways to combine them.

A kind is any callable ``(length, fs, rng)`` that returns ``length`` samples of any size, drawn
with the NumPy generator ``rng``. An argument that is a pair is a range to draw from.

>>> import numpy as np
>>> noise = Mix(OneOf([Motion(), Gait(steps_hz=(2, 3))]), Mains(), p=0.2)
>>> noise(5000, 500, np.random.default_rng(0)).shape
(5000,)
"""

from dfbank.data.noise.artificial import (
    Coloured,
    Gait,
    Mains,
    Motion,
    Muscle,
    Pops,
    Taps,
    Tones,
    Wander,
)
from dfbank.data.noise.combined import Bursts, HighPassed, Mix, OneOf, Recoloured
from dfbank.data.noise.recorded import Recorded

__all__ = [
    "Bursts",
    "Coloured",
    "Gait",
    "HighPassed",
    "Mains",
    "Mix",
    "Motion",
    "Muscle",
    "OneOf",
    "Pops",
    "Recoloured",
    "Recorded",
    "Taps",
    "Tones",
    "Wander",
]
