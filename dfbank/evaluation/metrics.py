"""Measures that only the protocols use. The public ones are in ``dfbank.metrics``."""

import numpy as np
import scipy.stats


def share_kept(reference: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    """The estimate projected on the reference along the last axis, whatever their means.

    >>> x = np.array([1.0, -1.0, 1.0, -1.0])
    >>> float(share_kept(x, 0.5 * x + 5))
    0.5
    """
    wave = reference - reference.mean(-1, keepdims=True)
    return (estimate * wave).sum(-1) / np.square(wave).sum(-1)


def auc(positives: np.ndarray, negatives: np.ndarray) -> float:
    """Area under the ROC curve: the chance that a positive outscores a negative.

    >>> auc(np.array([2, 3]), np.array([1, 2]))
    0.875
    """
    wins = scipy.stats.mannwhitneyu(positives, negatives, method="asymptotic").statistic
    return float(wins / (len(positives) * len(negatives)))
