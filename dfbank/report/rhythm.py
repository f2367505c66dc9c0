"""Beats, heart rate and the noise alert over a lead of any length."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch

from dfbank.api.analyse import analyse
from dfbank.beats.detector import REFRACTORY_S
from dfbank.catalogue import DEFAULT_DETECTOR
from dfbank.denoisers.registry import load
from dfbank.io.recording import Channel
from dfbank.quality.heart_rate import UNKNOWN, beats_per_minute
from dfbank.rates import FS
from dfbank.runtime.chunks import plan_chunks
from dfbank.transforms.resample import rate_ratio


class Rhythm(NamedTuple):
    """As in ``Analysis``. ``bpm`` is over the last few intervals, and NaN where it is unknown."""

    beats: np.ndarray
    bpm: np.ndarray
    is_ventricular: np.ndarray
    flagged: dict[str, np.ndarray]

    def flagged_within(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """For each span, how many of its samples are flagged for any reason."""
        spans = merged(np.concatenate(list(self.flagged.values())))
        if not len(spans):
            return np.zeros(len(starts))
        totals = np.cumsum(spans[:, 1] - spans[:, 0])
        counts = np.stack([totals - (spans[:, 1] - spans[:, 0]), totals], 1).ravel()
        return np.interp(stops, spans.ravel(), counts) - np.interp(starts, spans.ravel(), counts)


def find_rhythm(
    lead: Channel, device: torch.device, advance: Callable[[int], object] = int
) -> Rhythm:
    """From the recording as it is, so that it does not depend on the method on show."""
    detector, slack = load(DEFAULT_DETECTOR).to(device), REFRACTORY_S * lead.fs / 2
    parts, flagged, latest = [], defaultdict(list), -np.inf
    for chunk in plan_chunks(len(lead.data), rate_ratio(lead.fs, FS)):
        samples = torch.from_numpy(np.array(lead.data[chunk.start : chunk.stop]))
        found = analyse(samples, lead.fs, detector, device=device)
        bpm = beats_per_minute(found.beats, lead.fs, ~samples.isfinite()).numpy()
        beats = found.beats.numpy() + chunk.start
        # Two chunks may put a beat on either side of their seam, so both claim a little more.
        own = (beats >= max(chunk.first - slack, latest + slack)) & (beats < chunk.last + slack)
        latest = beats[own].max(initial=-len(lead.data))
        bpm = np.where(bpm == UNKNOWN, np.nan, bpm)
        parts.append((beats[own], bpm[own], found.ventricular.numpy()[own] > 0.5))
        for reason, spans in found.flagged.items():
            flagged[reason].append((spans.numpy() + chunk.start).clip(chunk.first, chunk.last))
        advance(chunk.last - chunk.first)
    beats, bpm, is_ventricular = map(np.concatenate, zip(*parts, strict=True))
    joined = {reason: merged(np.concatenate(spans)) for reason, spans in flagged.items()}
    return Rhythm(beats, bpm, is_ventricular, joined)


def merged(spans: np.ndarray) -> np.ndarray:
    """``(spans, 2)`` starts and ends in order, without empty ones, and joined where they touch.

    >>> merged(np.array([[5, 6], [0, 3], [4, 4], [1, 2], [3, 4]])).tolist()
    [[0, 4], [5, 6]]
    """
    spans = spans[spans[:, 1] > spans[:, 0]]
    starts, stops = np.sort(spans, 0).T
    is_apart = starts[1:] > stops[:-1]
    return np.stack([[*starts[:1], *starts[1:][is_apart]], [*stops[:-1][is_apart], *stops[-1:]]], 1)
