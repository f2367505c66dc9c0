"""Real noise: the residue of a recording once its median beat is taken out."""

from collections.abc import Sequence

import numpy as np

from dfbank.data.corpus.residue import fitted_ecg
from dfbank.evaluation.field.strips import FIELD_FS, STRIP, frozen_beats
from dfbank.transforms.highpass import remove_wander

LEAST_BEATS = 7
LARGEST_RR_CHANGE = 0.15
LONGEST_END_RR = 1.3
LEAST_STEADY_LEADS = 3
LEAST_NOISE_TO_HEART = 0.25


def is_steady(beats: np.ndarray) -> bool:
    """Whether a strip's beats are regular from end to end, so that none is missed or false."""
    if len(beats) < LEAST_BEATS:
        return False
    rr = np.diff(beats)
    ends = np.array([beats[0], STRIP - beats[-1]])
    is_regular = np.all(np.abs(np.diff(rr)) < LARGEST_RR_CHANGE * rr[1:])
    return bool(is_regular and np.all(ends < LONGEST_END_RR * rr[[0, -1]]))


def residue(leads: np.ndarray, beats: Sequence[np.ndarray]) -> np.ndarray | None:
    """A high-passed ``(leads, time)`` strip less its heart; None if its rhythm is not steady.

    ``beats`` are each lead's own.
    """
    steady = list(filter(is_steady, beats))
    if len(steady) < min(LEAST_STEADY_LEADS, len(leads)):
        return None
    return remove_wander(
        leads - [fitted_ecg(lead, steady[0], FIELD_FS) for lead in leads], FIELD_FS
    )


def is_strong(leads: np.ndarray, noise: np.ndarray) -> bool:
    """Whether a strip's residue is large enough beside its heart to be mostly noise."""
    return bool(noise.var(-1).sum() > LEAST_NOISE_TO_HEART * (leads - noise).var(-1).sum())


def strong_residues(strips: np.ndarray) -> list[np.ndarray]:
    """The residues of those ``(strips, leads, time)`` that are steady and noisy."""
    if not len(strips):
        return []
    strips = remove_wander(strips, FIELD_FS)
    found = zip(strips, map(residue, strips, frozen_beats(strips)), strict=True)
    return [noise for leads, noise in found if noise is not None and is_strong(leads, noise)]
