"""Compare methods on the field and stress benchmarks, with intervals from resampling the people."""

from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy.stats

from dfbank.evaluation.field.gain import field_probes
from dfbank.evaluation.field.material import Material
from dfbank.evaluation.field.probe import Denoise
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


def heart_scores(denoise: Denoise, material: Material) -> np.ndarray:
    """The field score of each person's heart."""
    scored = islice(field_probes(denoise, material), len(material.noise))
    return np.reshape([probe.values for _, probe in scored], (-1, len(material.ecgs))).mean(0)


def interval(scores: np.ndarray) -> Interval:
    """For a paired comparison, pass the differences."""
    mean = float(scores.mean())
    if np.ptp(scores) == 0:
        return Interval(mean, mean, mean)
    result = scipy.stats.bootstrap((scores,), np.mean, method="percentile", rng=0)
    return Interval(mean, *map(float, result.confidence_interval))
