"""Draw clean ECGs from a corpus: real records, varied in lead and rate.

Lengths and offsets are in samples at 360 Hz.
"""

from itertools import pairwise

import numpy as np
import scipy.ndimage
from numpy.random import Generator

from dfbank.data.corpus.corpus import ONSET_LIMIT_DB, Corpus
from dfbank.data.corpus.cycles import LONGEST, Cycles, join_cycles
from dfbank.data.draws import closed
from dfbank.data.variations.strip import Strip
from dfbank.data.variations.waves import STTChange, watch_atrial_waves
from dfbank.transforms.highpass import remove_periodic_wander

DATABASE_WEIGHTS = {
    "mitdb": 0.24, "qtdb": 0.17, "ludb": 0.07, "chapman": 0.3, "ptbxl": 0.22, "cinc2015": 0.12,
    "own": 1.0,
}  # fmt: skip
RARE_SYMBOLS = list("VFAaESQ")
RARE_SHARE = 0.25
RARE_ALLOWANCE_DB = 3.0
# Atrial waves are largest in V1, where they vary too much for the usual limit.
ATRIAL_SHARE = 0.09
ATRIAL_LIMIT_DB = -13.0
V1 = 6
TRIES = 6
JOINED = 16
QRS_HALF = 22
SHORTEST_RR = 96


def draw_ecg(corpus: Corpus, leads: int, length: int, limit_db: float, rng: Generator) -> Strip:
    """Leads of one heart, from a recording with less noise than ``limit_db`` if one is found."""
    atrial = corpus.with_free_atria
    if atrial and leads == 1 and length < LONGEST and rng.random() < ATRIAL_SHARE:
        piece, quiet = _choose_atrial(atrial, max(limit_db, ATRIAL_LIMIT_DB), rng)
    else:
        piece, quiet = _choose(corpus, leads, length > LONGEST, limit_db, rng)
    strip = _excerpt(piece, lead_weights(quiet, leads, rng), quiet, length, rng)
    if piece.has_free_atria:
        watch_atrial_waves(strip)
    return strip


def draw_onset(piece: Cycles, leads: int, length: int, rng: Generator) -> Strip:
    """A real run or pause, with the rhythm before it."""
    quiet = np.flatnonzero(piece.noise_db <= max(ONSET_LIMIT_DB, piece.noise_db.min()))
    gaps = np.diff(piece.beats, append=piece.leads.shape[-1])
    event = rng.choice(np.flatnonzero(piece.run)) if piece.run.any() else piece.beats[gaps.argmax()]
    start = int(event - rng.uniform(0.25, 0.7) * length) % piece.leads.shape[-1]
    strip = _excerpt(piece, lead_weights(quiet, leads, rng), quiet, length, rng, start)
    STTChange(p=0.4)(strip, rng)
    return strip


def _choose(
    corpus: Corpus, leads: int, is_long: bool, limit_db: float, rng: Generator
) -> tuple[Cycles, np.ndarray]:
    """A piece of a recording and the indices of its quiet leads, or else of its quietest."""
    wide = [name for name, each in corpus.people.items() if len(each[0][0].leads) >= leads]
    long = [name for name, each in corpus.people.items() if len(each[0]) > 1]
    names = (long if is_long else wide) or list(corpus.people)
    weights = np.array([DATABASE_WEIGHTS[name] for name in names])
    people = corpus.people[names[rng.choice(len(names), p=weights / weights.sum())]]
    seeks_rare, tried = rng.random() < RARE_SHARE, []
    limit_db += RARE_ALLOWANCE_DB * seeks_rare
    for _ in range(TRIES):
        pieces = people[rng.integers(len(people))]
        some = [pieces[index] for index in rng.integers(len(pieces), size=min(len(pieces), 4))]
        if is_long:
            some = [join_cycles(pieces[rng.integers(max(len(pieces) - JOINED, 1)) :][:JOINED])]
        elif seeks_rare:
            some = [each for each in some if np.isin(each.symbols, RARE_SYMBOLS).any()] or some
        for piece in some:
            if len(quiet := np.flatnonzero(piece.noise_db < limit_db)) >= min(
                leads, len(piece.leads)
            ):
                return piece, quiet
        tried += some
    piece = min(tried, key=lambda each: np.sort(each.noise_db)[:leads].max())
    return piece, np.argsort(piece.noise_db)[:leads]


def _choose_atrial(
    pieces: list[Cycles], limit_db: float, rng: Generator
) -> tuple[Cycles, np.ndarray]:
    for index in rng.integers(len(pieces), size=TRIES):
        piece = pieces[index]
        if len(quiet := np.flatnonzero(piece.noise_db < limit_db)):
            return piece, quiet[quiet == V1] if V1 in quiet and rng.random() < 0.6 else quiet
    return piece, np.argsort(piece.noise_db)[:1]


def lead_weights(quiet: np.ndarray, leads: int, rng: Generator) -> np.ndarray:
    """``(leads, len(quiet))``. A mix of two leads is what an electrode between them would see."""
    weights = np.eye(len(quiet))[np.resize(rng.permutation(len(quiet)), leads)]
    if len(quiet) > 1 and (leads > len(quiet) or rng.random() < 0.35):
        others = np.roll(weights, rng.integers(1, len(quiet)), 1)
        weights = weights + rng.uniform(-0.8, 0.8, (leads, 1)) * others
    return np.where(rng.random((leads, 1)) < 0.5, -weights, weights).astype(np.float32)


def _excerpt(
    piece: Cycles,
    weights: np.ndarray,
    quiet: np.ndarray,
    length: int,
    rng: Generator,
    start: int | None = None,
) -> Strip:
    period, span = piece.leads.shape[-1], 4 * length
    start = int(rng.integers(period)) if start is None else start
    beats = (piece.beats + period * np.arange(span // period + 2)[:, None]).ravel() - start
    beats = beats[(beats >= 0) & (beats < span)]
    leads = weights @ piece.leads[quiet]
    if rng.random() < 0.35:
        times = np.arange(length)
        samples = leads.take(start + times, -1, mode="wrap")
        beats = beats[beats < length]
    else:
        if piece.run.any() or not piece.is_labelled:  # a run must stay above 100 a minute
            times = np.arange(length) * np.exp(rng.uniform(-0.05, 0.25))
        else:
            times = warp(beats, length, span, rng)
        samples = np.stack(
            [scipy.ndimage.map_coordinates(x, [start + times], mode="grid-wrap") for x in leads]
        )
        beats = np.searchsorted(times, beats[beats < times[-1]])
    samples -= np.median(samples[:, ::8], -1, keepdims=True)
    strip = Strip(samples, beats, piece.is_irregular)
    strip.run[:] = piece.run.take(start + times.astype(int), mode="wrap")
    strip.unlabelled[:] = not piece.is_labelled
    if strip.run.any():
        strip.waves["ventricular"] = remove_periodic_wander(closed(samples)) * strip.run
    return strip


def warp(
    beats: np.ndarray, length: int, span: int, rng: Generator, p_irregular: float = 0.3
) -> np.ndarray:
    """Where to read each output sample: the whole is stretched, and the rate changed apart."""
    speed = np.full(span, np.exp(rng.uniform(-0.25, 0.25)))
    if rng.random() < 0.4 and len(beats) > 2:
        # A fast heart shortens everything but the QRS.
        fastest = min(2.6, max(1.0, np.median(np.diff(beats)) / speed[0] / SHORTEST_RR))
        rate = np.exp(rng.uniform(-0.2, np.log(fastest)))
        irregular = rng.random() < p_irregular
        for beat, following in pairwise(beats):
            speed[beat + QRS_HALF : max(following - QRS_HALF, 0)] *= rate
            if irregular:
                speed[beat + 150 : max(following - 30, 0)] *= np.exp(rng.uniform(-0.8, 0.8))
    return np.interp(np.arange(length), np.cumsum(1 / speed), np.arange(span))
