"""Real noise: the residue of a recording once its median beat is taken out."""

from collections.abc import Sequence

import numpy as np

from dfbank.evaluation.baselines import highpass
from dfbank.evaluation.field.strips import FIELD_FS, STRIP, around_beats, frozen_beats

LEAST_BEATS = 7
LARGEST_RR_CHANGE = 0.15
LONGEST_END_RR = 1.3
LEAST_STEADY_LEADS = 3
QRS_SIGMA_S = 0.03
LEAST_NOISE_TO_HEART = 0.25
SLOPE_LAG = 10
MOST_AT_BEATS = 2.0


def is_steady(beats: np.ndarray) -> bool:
    """Whether a strip's beats are regular from end to end, so that none is missed or false."""
    if len(beats) < LEAST_BEATS:
        return False
    rr = np.diff(beats)
    ends = np.array([beats[0], STRIP - beats[-1]])
    is_regular = np.all(np.abs(np.diff(rr)) < LARGEST_RR_CHANGE * rr[1:])
    return bool(is_regular and np.all(ends < LONGEST_END_RR * rr[[0, -1]]))


def fitted_heart(lead: np.ndarray, beats: np.ndarray) -> np.ndarray:
    """The median beat at every beat, with its QRS fitted to that beat's size and timing.

    The fit is to the slopes, which slow noise hardly moves.
    """
    rr = int(np.median(np.diff(beats)))
    lags, margin = np.arange(-rr // 3, rr), 3 * rr
    # The beats just outside the strip reach into it.
    spans = np.add.outer([beats[0] - rr, *beats, beats[-1] + rr], lags) + margin
    cycles = np.pad(lead, margin, constant_values=np.nan)[spans]
    median = np.nanmedian(cycles[1:-1], axis=0)
    qrs = (median - np.median(median)) * np.exp(-0.5 * np.square(lags / (QRS_SIGMA_S * FIELD_FS)))
    size_and_shift = np.array([qrs, np.gradient(qrs)])
    weights = np.nan_to_num(np.diff(cycles - median)) @ np.linalg.pinv(np.diff(size_and_shift))
    heart = np.zeros(len(lead) + 2 * margin)
    for span, cycle in zip(spans, median + weights @ size_and_shift, strict=True):
        heart[span] = cycle
    return heart[margin:-margin]


def residue(leads: np.ndarray, beats: Sequence[np.ndarray]) -> np.ndarray | None:
    """A high-passed ``(leads, time)`` strip less its heart; None if its rhythm is not steady.

    ``beats`` are each lead's own.
    """
    steady = list(filter(is_steady, beats))
    if len(steady) < min(LEAST_STEADY_LEADS, len(leads)):
        return None
    return highpass(leads - [fitted_heart(lead, steady[0]) for lead in leads], FIELD_FS)


def is_strong(leads: np.ndarray, noise: np.ndarray) -> bool:
    """Whether a strip's residue is large enough beside its heart to be mostly noise."""
    return bool(noise.var(-1).sum() > LEAST_NOISE_TO_HEART * (leads - noise).var(-1).sum())


def follows_beats(noise: np.ndarray, beats: np.ndarray) -> bool:
    """Whether a residue is steepest at the beats, as it is when they have more than one shape."""
    slopes = np.square(noise[SLOPE_LAG:] - noise[:-SLOPE_LAG])
    return bool(around_beats(slopes, beats, -30, 30).mean() > MOST_AT_BEATS * slopes.mean())


def strong_residues(strips: np.ndarray) -> list[np.ndarray]:
    """The residues of those ``(strips, leads, time)`` that are steady and noisy."""
    if not len(strips):
        return []
    strips = highpass(strips, FIELD_FS)
    found = zip(strips, map(residue, strips, frozen_beats(strips)), strict=True)
    return [noise for leads, noise in found if noise is not None and is_strong(leads, noise)]
