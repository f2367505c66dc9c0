"""The composite beat and its ST level, window by window."""

import math
from typing import NamedTuple

import numpy as np
import torch

from dfbank.api.signal_average import AFTER_S, BEFORE_S
from dfbank.beats import composites
from dfbank.beats.selection import select_epochs
from dfbank.io.lazy import Samples

# In seconds from the R peak: about 60 to 80 ms after the end of a narrow QRS.
ST_S = (0.10, 0.12)
SHORTEST_WINDOW_S = 15
# A longer window is represented by its middle.
LONGEST_SPAN_S = 120
FEWEST_BEATS = 3


class Trend(NamedTuple):
    """Composite beats and ST levels by window: the input's, then the output's, of the same beats.

    Attributes:
        spans: ``(windows, 2)`` first samples and ends.
        counts: the beats in each window's composite.
        composites: ``(2, windows, time)`` medians from the PQ level; NaN with too few beats.
        st: ``(2, windows)``.
    """

    spans: np.ndarray
    counts: np.ndarray
    composites: np.ndarray
    st: np.ndarray


def st_trend(
    before: Samples, after: Samples, fs: float, beats: np.ndarray, most_windows: int
) -> Trend:
    """A lead's ``Trend``. The output decides which beats are dominant, and aligns them."""
    count = max(min(math.floor(len(before) / fs / SHORTEST_WINDOW_S), most_windows), 1)
    edges = np.linspace(0, len(before), count + 1).round().astype(np.int64)
    spare = max(edges[1] - round(LONGEST_SPAN_S * fs), 0) // 2
    spans = np.stack([edges[:-1] + spare, edges[1:] - spare], 1)
    reach = round(BEFORE_S * fs), round(AFTER_S * fs)
    medians, counts = np.full((2, count, sum(reach)), np.nan), np.zeros(count, int)
    for index, (first, last) in enumerate(spans):
        start, stop = max(first - math.ceil(fs), 0), last + math.ceil(fs)
        given, kept = (torch.from_numpy(np.array(x[start:stop], float)) for x in (before, after))
        own = torch.from_numpy(beats[slice(*np.searchsorted(beats, (first, last)))] - start)
        clean, chosen = select_epochs(kept, fs, own, *reach)
        noisy, _ = select_epochs(given, fs, chosen, *reach, reject=False)
        if len(noisy) >= FEWEST_BEATS:
            medians[:, index] = [composites.median(each).numpy() for each in (noisy, clean)]
            counts[index] = len(clean)
    first, last = (reach[0] + round(seconds * fs) for seconds in ST_S)
    return Trend(spans, counts, medians, medians[..., first : last + 1].mean(-1))
