"""The mixes of noise that the shipped models learn from, and noise for several leads."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.random import Generator

from dfbank.data.databases.split import NOISE_KINDS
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
from dfbank.data.noise.recorded import Recorded, TwoChannels
from dfbank.data.noise.shaping import Noise, draw, draw_unless_flat, unit
from dfbank.data.recordings import TooFewLeadsError
from dfbank.errors import DfbankError
from dfbank.rates import FS

# Noise that was extracted from recordings counts only where the corpus has it.
EXTRACTED_WEIGHTS = {"handheld": 0.12, "clinic": 0.07, "ward": 0.035, "own": 1.0}
NSTDB_WEIGHT, RECOLOURED_WEIGHT = 0.2, 0.11
# How much of one electrode's noise a lead can hold: limb, augmented and chest leads differ.
ELECTRODE_SHARES = (0, 0, 1, -1, 0.5, -0.5, 1 / 3, -1 / 3, -1 / 3)

# By kind, ``(2, time)`` at 360 Hz.
Tracks = dict[str, np.ndarray]


def as_noise(given: Any, fs: float, leads: int = 1) -> Noise:
    """What a user gave as noise: a kind, a list of kinds, recordings, or None for synthetic.

    Recordings that have enough channels for the ``leads`` keep them together.
    """
    if given is None:
        return synthetic_mix()
    kinds = given if isinstance(given, list | tuple) else [given]
    if cls := next((each for each in kinds if isinstance(each, type)), None):
        raise DfbankError(f"{cls.__name__} is a class: give a kind, as in {cls.__name__}()")
    if callable(given):
        return given
    if any(map(callable, kinds)):
        return OneOf([as_noise(each, fs) for each in kinds])
    if leads > 1 and getattr(given, "ndim", 3) > 2:
        with suppress(TooFewLeadsError):
            return Recorded(given, fs, leads=leads)
    return Recorded(given, fs)


def synthetic_mix() -> Noise:
    """Every synthetic kind, often with weaker ones added."""
    kinds, weights = _synthetic()
    main = OneOf([*kinds, Wander(), Pops(), Mains(), Coloured()], [*weights, 0.1, 0.02, 0.03, 0.03])
    return _with_weaker(main)


def nstdb_mix(tracks: Tracks) -> Noise:
    """NSTDB's three kinds and their mixes, with some Gaussian noise and electrode pops."""
    wander, motion, muscle = (TwoChannels(kind, tracks[kind]) for kind in NOISE_KINDS)
    doubled = [Mix(each, each, (-15, 0), p=0.25) for each in (motion, muscle, wander)]
    together = Mix(Mix(wander, motion, (-9, 9)), muscle, (-12, 5))
    main = OneOf(
        [*doubled, together, Coloured(), Mix(Pops(), muscle, (-15, 0))],
        [0.28, 0.18, 0.14, 0.32, 0.06, 0.02],
    )
    return Bursts(Mix(main, Coloured(), (-22, -8), p=0.08), p=0.15)


def broad_mix(tracks: Tracks) -> Noise:
    """Mostly synthetic noise and noise from other devices, so that a model learns no one kind."""
    kinds, weights = _synthetic()
    for name, weight in EXTRACTED_WEIGHTS.items():
        if name in tracks:
            kinds.append(Recoloured(TwoChannels(name, tracks[name]), p=0.25))
            weights.append(weight)
    if not set(NOISE_KINDS) <= set(tracks):
        main = OneOf([*kinds, Motion()], [*weights, NSTDB_WEIGHT + RECOLOURED_WEIGHT])
        return _with_weaker(HighPassed(main, p=0.75))
    nstdb = nstdb_mix(tracks)
    main = OneOf([*kinds, Recoloured(nstdb)], [*weights, RECOLOURED_WEIGHT])
    others = _with_weaker(HighPassed(main, p=0.75))
    return OneOf([nstdb, others], [NSTDB_WEIGHT, sum(weights) + RECOLOURED_WEIGHT])


def _synthetic() -> tuple[list[Noise], list[float]]:
    tones = OneOf([Tones(), Tones((11, 35))])
    return [Motion(), Gait(), Taps(), Muscle(), tones], [0.13, 0.13, 0.08, 0.05, 0.04]


def _with_weaker(main: Noise) -> Noise:
    weaker = OneOf(_synthetic()[0], [0.3, 0.1, 0.2, 0.35, 0.05])
    return Bursts(Mix(Mix(main, weaker, p=0.4), weaker, p=0.4), p=0.08)


def draw_leads(noise: Noise, leads: int, length: int, rng: Generator, fs: float = FS) -> np.ndarray:
    """``(leads, length)`` of about unit variance in all: partly shared, and very unequal.

    Noise that was recorded on so many leads is as it was.
    """
    if isinstance(noise, Recorded) and noise.leads == leads > 1:
        recorded = noise(length, fs, rng)
        recorded = recorded - recorded.mean(-1, keepdims=True)
        return (recorded / recorded.std()).astype(np.float32)
    if leads == 1:
        return unit(draw_unless_flat(noise, length, fs, rng))[None].astype(np.float32)
    shared = int(rng.integers(3 if leads > 2 else 2))
    shares = rng.choice(ELECTRODE_SHARES, (leads, shared)) * np.exp(rng.normal(0, 0.5, shared))
    own = np.diag(np.exp(rng.normal(-0.7, rng.uniform(0.3, 1.5), leads)))
    sources = [draw_unless_flat(noise, length, fs, rng) for _ in range(shared + leads)]
    mixed = np.hstack([shares, own]) @ sources
    return (mixed / (mixed.std() or 1)).astype(np.float32)


def draw_in_every_lead(noise: Noise, leads: int, length: int, rng: Generator) -> np.ndarray:
    """The same, but about as strong in each lead."""
    sources = np.array([draw(noise, length, FS, rng) for _ in range(leads)])
    return (sources * np.exp(rng.normal(0, 0.3, (leads, 1)) * (leads > 1))).astype(np.float32)
