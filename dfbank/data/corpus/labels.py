"""Model-labelled beats, for recordings that come without any."""

from functools import cache

import numpy as np
import scipy.ndimage
import scipy.signal
import torch

from dfbank.beats.detector import REFRACTORY_S, BeatDetector
from dfbank.data.databases.physionet import Annotated
from dfbank.rates import FS

# In samples: leads agree on a beat if their marks lie this near, and a QRS reaches this far.
AGREEMENT = 24
QRS = np.arange(-25, 26)
ALIKE = 0.75


def label_beats(leads: np.ndarray) -> Annotated:
    """The beats that the filter-bank detector finds in at least half of ``(leads, time)``.

    Those whose QRS is unlike the median one are called ``Q``, and the rest ``N``.
    """
    marks = _detector()(torch.from_numpy(leads.astype(np.float32))).numpy()
    votes = scipy.ndimage.maximum_filter1d(marks, 2 * AGREEMENT + 1).sum(0)
    density = scipy.ndimage.gaussian_filter1d(marks.sum(0, dtype=float), AGREEMENT / 4)
    beats = scipy.signal.find_peaks(density, distance=REFRACTORY_S * FS)[0]
    beats = beats[2 * votes[beats] >= len(leads)]
    if not len(beats):
        return Annotated(leads, beats, np.full(0, "N"))
    shapes = scipy.signal.detrend(leads.take(beats[:, None] + QRS, -1, mode="clip"))
    usual = np.median(shapes, 1, keepdims=True)
    norms = np.sqrt(np.square(shapes).sum((0, 2)) * np.square(usual).sum())
    return Annotated(leads, beats, np.where((shapes * usual).sum((0, 2)) > ALIKE * norms, "N", "Q"))


@cache
def _detector() -> BeatDetector:
    with torch.device("cpu"), torch.inference_mode(False):
        return BeatDetector()
