"""How surely each beat has a P wave before it. Positions are in samples at 360 Hz."""

import numpy as np

from dfbank.measurement.waves import P_BEFORE

# From the QRS onset: the stretch in which a P wave usually lies, at every second sample.
STRETCH = np.arange(-80, -3, 2)
# Where a beat has no onset, it is taken to lie this far before the R peak.
USUAL_ONSET = 16


def p_evidence(
    probability: np.ndarray,
    clean: np.ndarray,
    weights: np.ndarray,
    beats: np.ndarray,
    onsets: np.ndarray,
) -> np.ndarray:
    """``(2, beats)``: the wave head's probability of a P wave, and how well that stretch repeats.

    A P wave is the same before every beat, and the waves of fibrillation are not. Each stretch is
    compared with that of the two beats before, so that an ectopic beat spoils only its own.

    Args:
        probability: that of a P wave, at each sample.
        clean, weights: the ``(leads, time)``, and how much each counts at each beat.
        beats, onsets: the R peaks and QRS onsets.
    """
    places = beats[:, None] - np.arange(P_BEFORE)
    is_own = places > np.r_[-1, beats][:-1, None]
    chance = (probability.take(places, mode="clip") * is_own).max(1)
    starts = np.where(np.isnan(onsets), beats - USUAL_ONSET, onsets).round().astype(int)
    cuts = clean.take(starts[:, None] + STRETCH, -1, mode="clip").astype(float)
    line = np.linalg.qr(np.vander(STRETCH, 2))[0]
    cuts = cuts - cuts @ line @ line.T
    power, repeats = np.square(cuts).sum(-1), np.full((2, len(beats)), np.nan)
    for lag in (1, 2):
        shared = 2 * (cuts[:, lag:] * cuts[:, :-lag]).sum(-1)
        total = np.maximum(power[:, lag:] + power[:, :-lag], np.finfo(float).tiny)
        repeats[lag - 1, lag:] = (weights[:, lag:] * shared / total).sum(0)
    return np.array([chance, np.fmax(*repeats)])
