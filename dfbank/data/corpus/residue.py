"""What is left of a recording once its median beat is taken out, which is mostly its noise."""

import numpy as np

from dfbank.beats.epochs import around_beats

QRS_SIGMA_S = 0.03
SLOPE_LAG = 10
MOST_AT_BEATS = 2.0


def fitted_ecg(lead: np.ndarray, beats: np.ndarray, fs: float) -> np.ndarray:
    """The median beat at every beat, with its QRS fitted to that beat's size and timing.

    The fit is to the slopes, which slow noise hardly moves.
    """
    rr = int(np.median(np.diff(beats)))
    lags, margin = np.arange(-rr // 3, rr), 3 * rr
    # The beats just outside the strip reach into it.
    spans = np.add.outer([beats[0] - rr, *beats, beats[-1] + rr], lags) + margin
    cycles = np.pad(lead, margin, constant_values=np.nan)[spans]
    median = np.nanmedian(cycles[1:-1], axis=0)
    qrs = (median - np.median(median)) * np.exp(-0.5 * np.square(lags / (QRS_SIGMA_S * fs)))
    size_and_shift = np.array([qrs, np.gradient(qrs)])
    weights = np.nan_to_num(np.diff(cycles - median)) @ np.linalg.pinv(np.diff(size_and_shift))
    ecg = np.zeros(len(lead) + 2 * margin)
    for span, cycle in zip(spans, median + weights @ size_and_shift, strict=True):
        ecg[span] = cycle
    return ecg[margin:-margin]


def follows_beats(noise: np.ndarray, beats: np.ndarray) -> bool:
    """Whether a residue is steepest at the beats, as it is when they have more than one shape."""
    slopes = np.square(noise[SLOPE_LAG:] - noise[:-SLOPE_LAG])
    return bool(around_beats(slopes, beats, -30, 30).mean() > MOST_AT_BEATS * slopes.mean())
