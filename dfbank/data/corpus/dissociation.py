"""Tell P waves that keep their own rate from noise. Both are unlike the median beat."""

import numpy as np
import scipy.fft
import scipy.ndimage

from dfbank.data.corpus.residue import fitted_ecg
from dfbank.rates import FS

P_BAND_HZ = (2.5, 12)
# In samples at 360 Hz: the atrial cycles that are looked for, and what is left out around a QRS.
ATRIAL_CYCLES = np.arange(round(0.4 * FS), round(1.3 * FS))
QRS_HALF = 30
FEWEST_BEATS = 5
LEAST_CORRELATION = 0.42
# Leaving out each QRS leaves few pairs of samples at some lags. They count as at least this share.
LEAST_OVERLAP = 0.6
# An atrial cycle within this share of a multiple of the ventricular one may be the beats' own.
NEAR_RR = 0.07


def is_dissociated(leads: np.ndarray, beats: np.ndarray) -> bool:
    """Whether what the median beat leaves of ``(leads, time)`` repeats at a rate of its own.

    That is so in complete block, and where a pacemaker ignores the atria. Noise at rest does not
    repeat.
    """
    if len(beats) < FEWEST_BEATS:
        return False
    length, cycle = leads.shape[-1], np.median(np.diff(beats))
    is_clear = scipy.ndimage.minimum_filter1d(~np.isin(np.arange(length), beats), 2 * QRS_HALF + 1)
    rest = np.array([lead - fitted_ecg(lead, beats, FS) for lead in leads])
    samples = np.arange(length)
    bridged = [np.interp(samples, samples[is_clear], each[is_clear]) for each in rest]
    hertz = scipy.fft.rfftfreq(length, 1 / FS)
    in_band = (hertz > P_BAND_HZ[0]) & (hertz < P_BAND_HZ[1])
    rest = scipy.fft.irfft(scipy.fft.rfft(bridged) * in_band, length) * is_clear
    products, counts = _autocorrelation(rest), _autocorrelation(is_clear.astype(float))
    overlap = np.maximum(counts / counts[0], LEAST_OVERLAP)
    correlation = products / np.maximum(products[:, :1], 1e-30) / overlap
    # P waves are small in many of twelve leads, so the better half of them decides.
    best = np.sort(correlation, 0)[-max(len(leads) // 2, 2) :].mean(0)
    turns = ATRIAL_CYCLES / cycle
    lags = ATRIAL_CYCLES[(np.abs(turns - turns.round()) > NEAR_RR) & (length > 4 * ATRIAL_CYCLES)]
    return bool((best[lags] > LEAST_CORRELATION).any())


def _autocorrelation(x: np.ndarray) -> np.ndarray:
    size = scipy.fft.next_fast_len(2 * x.shape[-1], real=True)
    return scipy.fft.irfft(np.square(np.abs(scipy.fft.rfft(x, size))), size)
