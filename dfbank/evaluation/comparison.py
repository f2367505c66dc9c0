"""Compare methods on the stress benchmark, with intervals from resampling the records."""

from typing import NamedTuple

import numpy as np
import scipy.stats

from dfbank.evaluation.stress import SCORED_KINDS, Method, gains
from dfbank.evaluation.windows import Windows


class Interval(NamedTuple):
    """A mean, and its 95% bootstrap interval."""

    mean: float
    low: float
    high: float


def record_scores(method: Method, windows: Windows) -> np.ndarray:
    """The stress score of each record. Windows of one record are not independent."""
    scores = np.mean([gains(method, windows, kind) for kind in SCORED_KINDS], (0, 1))
    records = np.array(windows.records)
    return np.array([scores[records == name].mean() for name in dict.fromkeys(windows.records)])


def interval(scores: np.ndarray) -> Interval:
    """For a paired comparison, pass the differences."""
    mean = float(scores.mean())
    if np.ptp(scores) == 0:
        return Interval(mean, mean, mean)
    result = scipy.stats.bootstrap((scores,), np.mean, method="percentile", rng=0)
    return Interval(mean, *map(float, result.confidence_interval))
