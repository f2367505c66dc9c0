"""Sum a recording up in single figures, each with its coverage, and none that rests on too little.

The summary table and the report both follow these rules.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dfbank.measurement import windows
from dfbank.measurement.variability import SPAN_S

# A figure needs this share of the recording behind it, or else this many seconds.
LEAST_COVERAGE, ENOUGH_S = 0.2, 300.0
# An extreme needs this coverage of its own window, and this of the time within so many seconds.
EXTREME_COVERAGE, NEARBY_COVERAGE, NEARBY_S = 0.7, 0.5, 30.0
MOST_ST_ERROR_MV = 0.1
# Variability depends on the duration, so a row counts only if it is nearly as long as the longest.
LEAST_DURATION_SHARE, LEAST_NN_COVERAGE = 0.9, 0.5


class Figure(NamedTuple):
    """A value, which is NaN if it rests on too little, and the share of the time behind it."""

    value: float
    coverage: float


def figure(value: float, coverage: float, duration_s: float) -> Figure:
    is_enough = coverage >= LEAST_COVERAGE or coverage * duration_s >= ENOUGH_S
    return Figure(float(value) if is_enough else np.nan, float(coverage))


def by_lead(trend: pd.DataFrame, name: str) -> np.ndarray:
    """A column of the trend as ``(leads, windows)``."""
    starts = trend["start_s"].to_numpy()
    return trend[name].to_numpy(float).reshape(-1, (starts == starts[0]).sum()).T


def window_lengths(trend: pd.DataFrame, duration_s: float) -> np.ndarray:
    return np.diff(by_lead(trend, "start_s")[0], append=duration_s)


def coverage_of(trend: pd.DataFrame, name: str) -> np.ndarray:
    """``(leads, windows)``: the share of each window on which its value of ``name`` rests."""
    coverage = by_lead(trend, "rate_coverage" if name == "heart_rate_bpm" else "coverage")
    return coverage * np.isfinite(by_lead(trend, name))


def usual(trend: pd.DataFrame, name: str, duration_s: float) -> Figure:
    """The median over windows and leads. Its coverage takes the best lead of each window."""
    seconds = coverage_of(trend, name).max(0) @ window_lengths(trend, duration_s)
    median = windows.median(by_lead(trend, name).ravel())
    return figure(float(median), seconds / duration_s, duration_s)


def may_be_extreme(trend: pd.DataFrame, name: str, duration_s: float) -> np.ndarray:
    """``(leads, windows)``: which values are well covered, amid others that are too.

    A few trusted seconds amid minutes of artefact are more likely to be artefact themselves.
    """
    coverage, lengths = coverage_of(trend, name), window_lengths(trend, duration_s)
    ends, known = np.r_[0, lengths.cumsum()], (coverage * lengths).cumsum(-1)
    near = np.array([ends[:-1] - NEARBY_S, ends[1:] + NEARBY_S]).clip(0, duration_s)
    nearby = [np.diff(np.interp(near, ends, np.r_[0, each]), axis=0)[0] for each in known]
    is_amid_others = np.array(nearby) >= NEARBY_COVERAGE * (near[1] - near[0])
    return (coverage >= EXTREME_COVERAGE) & is_amid_others


def sure_st(trend: pd.DataFrame, duration_s: float, most_error: np.ndarray | float) -> np.ndarray:
    """``(leads, windows)`` ST levels, with NaN for those that may not supply an extreme."""
    is_sure = may_be_extreme(trend, "st", duration_s) & (by_lead(trend, "st_error") <= most_error)
    return np.where(is_sure, by_lead(trend, "st"), np.nan)


def usual_variability(hrv: pd.DataFrame, name: str, duration_s: float) -> Figure:
    """The median over the whole spans of five minutes, or that of a shorter recording."""
    lengths, coverage, values = (hrv[each].to_numpy() for each in ("duration_s", "coverage", name))
    counts = (lengths >= LEAST_DURATION_SHARE * min(SPAN_S, duration_s)) & np.isfinite(values)
    counts &= coverage >= LEAST_NN_COVERAGE
    median = windows.median(np.where(counts, values, np.nan))
    return figure(float(median), (lengths * coverage) @ counts / duration_s, duration_s)
