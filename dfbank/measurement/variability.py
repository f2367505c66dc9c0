"""Heart-rate variability in the time domain, from normal-to-normal intervals."""

import math

import numpy as np
import pandas as pd

from dfbank.measurement import windows

SPAN_S = 300
# A beat is taken for ectopic, whatever its label, if it comes this much earlier or later than
# the median of so many intervals around it.
EARLY, LATE, AROUND = 0.8, 1.3, 11
FEWEST_INTERVALS = 3


def normal_intervals(rr_ms: np.ndarray, is_normal: np.ndarray) -> np.ndarray:
    """``rr_ms`` where a beat and the one before are both normal and on time, and else NaN."""
    between = np.where(is_normal & np.r_[False, is_normal][:-1], rr_ms, np.nan)
    share = between / windows.running_median(between, AROUND)
    is_early = share < EARLY
    return np.where(is_early | np.r_[False, is_early][:-1] | (share > LATE), np.nan, between)


def variability(time_s: np.ndarray, nn_ms: np.ndarray, duration_s: float) -> pd.DataFrame:
    """A row for each five minutes. ``coverage`` is the share that the intervals fill."""
    starts = SPAN_S * np.arange(math.ceil(duration_s / SPAN_S), dtype=float)
    steps = np.abs(np.diff(nn_ms, prepend=np.nan))
    values = np.array([nn_ms, steps**2, np.where(np.isnan(steps), np.nan, steps > 50)])
    nn, squares, is_large = windows.by_window(values, time_s // SPAN_S, len(starts))
    lengths = np.minimum(duration_s - starts, SPAN_S)
    return pd.DataFrame(
        {
            "start_s": starts,
            "mean_nn_ms": windows.mean(nn, FEWEST_INTERVALS),
            "sdnn_ms": windows.deviation(nn, FEWEST_INTERVALS),
            "rmssd_ms": np.sqrt(windows.mean(squares, FEWEST_INTERVALS - 1)),
            "pnn50": 100 * windows.mean(is_large, FEWEST_INTERVALS - 1),
            "coverage": (np.nansum(nn, -1) / 1000 / lengths).clip(max=1),
            "duration_s": lengths,
        }
    )
