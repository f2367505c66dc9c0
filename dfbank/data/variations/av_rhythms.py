"""When the atria and the ventricles fire, in each rhythm that ``Conduction`` makes.

Each function takes a strip's own beats and its length, in samples at 360 Hz.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from dfbank.data.draws import log_uniform
from dfbank.rates import FS

NORMAL_PR_S = (0.12, 0.21)
LONGEST_PR_S = 0.45
SHORTEST_RR = round(0.38 * FS)
# A rhythm starts this long before the strip and ends as long after it, so that no edge shows.
MARGIN = round(8 * FS)
NONE = np.zeros(0)


class Timing(NamedTuple):
    """The beats, and the onsets of the P waves from the sinus node and from anywhere else.

    A P wave that is conducted comes its PR interval before its beat.
    """

    beats: np.ndarray
    sinus: np.ndarray
    ectopic: np.ndarray = NONE


def complete_block(beats: np.ndarray, length: int, rng: Generator) -> Timing:
    """No P wave is conducted, and an escape rhythm of 27 a minute or more drives the ventricles."""
    cycle = _cycle(beats)
    if rng.random() < 0.55:
        cycle = rng.uniform(min(cycle, 1.2 * FS), 2.2 * FS)
        beats = _whole(_steady(cycle, rng.uniform(0, 0.02), length, rng))
    # Now and then the atria are no faster than the ventricles, as in AV dissociation.
    slowest = min(1.25 * FS, cycle * (0.92 if rng.random() < 0.9 else 1.3))
    return Timing(beats, _sinus(log_uniform(0.4 * FS, max(slowest, 0.45 * FS), rng), length, rng))


def paced(beats: np.ndarray, length: int, rng: Generator) -> Timing:
    """A pacemaker drives the ventricles at a fixed rate, and does not sense the atria."""
    beats = _whole(_steady(60 * FS / rng.uniform(50, 85), 0, length, rng))
    return Timing(beats, _sinus(log_uniform(0.5, 1.3, rng) * FS, length, rng))


def wenckebach(beats: np.ndarray, length: int, rng: Generator) -> Timing:
    """The PR interval grows, by less each time, until a P wave is blocked."""
    sinus = _sinus(max(_cycle(beats) * rng.uniform(0.75, 1.1), 0.52 * FS), length, rng)
    first, usual = rng.uniform(0.14, 0.25), rng.integers(2, 7)
    last, pr_s = rng.uniform(first + 0.06, LONGEST_PR_S), list[float]()
    while len(pr_s) < len(sinus):
        conducted = max(usual + rng.choice([-1, 0, 0, 0, 1]), 2)
        pr_s += [*first + (last - first) * np.linspace(0, 1, conducted) ** 0.6, np.nan]
    return Timing(_conducted(sinus, np.array(pr_s[: len(sinus)])), sinus)


def mobitz_2(beats: np.ndarray, length: int, rng: Generator) -> Timing:
    """The PR interval is fixed, and P waves are blocked: in a ratio, at random, or for seconds."""
    sinus, choice = _sinus(log_uniform(0.5, 1.1, rng) * FS, length, rng), rng.random()
    if choice < 0.5:
        is_blocked = np.arange(len(sinus)) % rng.choice([2, 2, 2, 3]) > 0
    elif choice < 0.8:
        is_blocked = rng.random(len(sinus)) < rng.uniform(0.1, 0.4)
    else:
        is_blocked = np.abs(sinus - rng.uniform(0, length)) < rng.uniform(0.5, 2.5) * FS
    is_blocked[[0, -1]] = False
    return Timing(_conducted(sinus, np.where(is_blocked, np.nan, rng.uniform(0.13, 0.3))), sinus)


def long_pr(beats: np.ndarray, length: int, rng: Generator) -> Timing:
    """Every P wave is conducted, slowly. With two pathways, the PR interval changes by the beat."""
    pr_s = np.full(len(beats), rng.uniform(0.22, LONGEST_PR_S))
    if rng.random() < 0.45:
        shortest = rng.uniform(*NORMAL_PR_S)
        shares = rng.random(len(beats))
        pr_s = shortest + (pr_s - shortest) * (shares if rng.random() < 0.6 else shares.round())
    return Timing(beats, beats - pr_s * FS)


def junctional(beats: np.ndarray, length: int, rng: Generator) -> Timing:
    """The AV node leads. The atria follow it backwards, or are still but for a few P waves."""
    if rng.random() < 0.4:
        beats = _whole(_steady(rng.uniform(0.9, 1.6) * FS, rng.uniform(0, 0.02), length, rng))
    if rng.random() < 0.4:
        return Timing(beats, NONE, beats + rng.uniform(-0.11, 0.2) * FS)
    return Timing(beats, rng.uniform(0, length, rng.poisson(length / (7 * FS))))


def early_atrial(beats: np.ndarray, length: int, rng: Generator) -> Timing:
    """Premature P waves, conducted slowly or blocked, each of which resets the sinus node."""
    cycle, pr = _cycle(beats), rng.uniform(*NORMAL_PR_S)
    share, blocked_share = log_uniform(0.1, 0.6, rng), rng.choice([0, 0.3, 1])
    coupling = rng.uniform(0.5, 0.85)
    onsets, pr_s, is_early = [-float(MARGIN)], [pr], [False]
    while onsets[-1] < length + MARGIN:
        early = rng.random() < share * (0.4 if is_early[-1] else 1)
        interval = rng.normal(coupling if early else 1 + 0.1 * is_early[-1], 0.025) * cycle
        onsets.append(onsets[-1] + max(interval, SHORTEST_RR))
        is_blocked = early and rng.random() < blocked_share
        pr_s.append(np.nan if is_blocked else pr + early * rng.uniform(-0.02, 0.08))
        is_early.append(early)
    times, is_ectopic = np.array(onsets), np.array(is_early)
    return Timing(_conducted(times, np.array(pr_s)), times[~is_ectopic], times[is_ectopic])


def _cycle(beats: np.ndarray) -> float:
    return float(np.median(np.diff(beats)))


def _sinus(cycle: float, length: int, rng: Generator) -> np.ndarray:
    return _steady(cycle, log_uniform(0.003, 0.06, rng), length, rng)


def _steady(cycle: float, unrest: float, length: int, rng: Generator) -> np.ndarray:
    """Times about ``cycle`` apart, whose intervals swing with the breath by a share ``unrest``."""
    count = round((length + 2 * MARGIN) / cycle) + 2
    breath = np.sin(2 * np.pi * (np.arange(count) * cycle / FS / rng.uniform(3, 6) + rng.random()))
    intervals = cycle * (1 + unrest * (breath + 0.5 * rng.standard_normal(count)))
    return np.cumsum(intervals) - MARGIN - rng.random() * cycle


def _conducted(onsets: np.ndarray, pr_s: np.ndarray) -> np.ndarray:
    """The beats of the P waves whose PR is not NaN, less any that come too soon to conduct."""
    beats = _whole((onsets + pr_s * FS)[np.isfinite(pr_s)])
    return beats[np.diff(beats, prepend=-np.inf) >= SHORTEST_RR]


def _whole(times: np.ndarray) -> np.ndarray:
    return np.round(times).astype(int)


# Each with its weight in the draw.
RHYTHMS: dict[str, tuple[Callable[[np.ndarray, int, Generator], Timing], float]] = {
    "complete_block": (complete_block, 0.48),
    "wenckebach": (wenckebach, 0.08),
    "mobitz_2": (mobitz_2, 0.1),
    "long_pr": (long_pr, 0.12),
    "junctional": (junctional, 0.07),
    "early_atrial": (early_atrial, 0.08),
    "paced": (paced, 0.07),
}
