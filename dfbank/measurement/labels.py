"""From the label head's probabilities to each beat's label."""

import numpy as np

from dfbank.measurement.classes import LABELS

VENTRICULAR = LABELS.index("V")
# A missed ventricular beat is worse than a false one, so the first is well under a half. The
# second is for a beat that correlates this well with a dominant beat that is not ventricular.
LEAST_PROBABILITY, LEAST_IF_ALIKE, ALIKE = 0.2, 0.9, 0.9
# One ectopic beat can double the variability, so that takes only beats this likely to be N.
SURELY_NORMAL = 0.9


def choose_labels(probabilities: np.ndarray, likeness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Indices into ``LABELS``, and a probability of V that is over a half where that is the label.

    They come from ``(labels, beats)`` probabilities and each beat's likeness to the median beat.
    The head sees ten seconds at a time, so it does not know which beat is a person's usual one.

    >>> probabilities = np.array([[0.9, 0, 0.1, 0]] * 3 + [[0.4, 0, 0.6, 0]] * 2).T
    >>> choose_labels(probabilities, np.array([1, 1, 1, 1, 0]))[0]
    array([0, 0, 0, 0, 2])
    """
    ventricular, is_alike = probabilities[VENTRICULAR], likeness > ALIKE
    is_alike &= 2 * (ventricular[is_alike] > 0.5).sum() < is_alike.sum()
    others = np.where(np.arange(len(LABELS))[:, None] == VENTRICULAR, -1, probabilities).argmax(0)
    least = np.where(is_alike, LEAST_IF_ALIKE, LEAST_PROBABILITY)
    odds_for, odds_against = ventricular * (1 - least), (1 - ventricular).clip(0) * least
    rescaled = odds_for / (odds_for + odds_against)
    return np.where(rescaled > 0.5, VENTRICULAR, others), rescaled
