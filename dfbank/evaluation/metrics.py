"""Measures of a result. Signal-to-noise ratios go by variance."""

import numpy as np
import scipy.stats


def snr_db(reference: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    """Variance of the reference over that of the error, in dB, along the last axis.

    >>> x = np.array([1.0, -1.0, 1.0, -1.0])
    >>> round(float(snr_db(x, 1.1 * x + 5)), 6)
    20.0
    """
    with np.errstate(divide="ignore"):
        return 10 * np.log10(reference.var(-1) / (estimate - reference).var(-1))


def add_noise(reference: np.ndarray, noise: np.ndarray, level_db: float) -> np.ndarray:
    """The reference plus the noise, scaled for an SNR of ``level_db`` along the last axis."""
    ratio = reference.std(-1, keepdims=True) / noise.std(-1, keepdims=True)
    return reference + noise * ratio * 10 ** (-level_db / 20)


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
