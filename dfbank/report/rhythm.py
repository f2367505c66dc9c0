"""Beats, heart rate and the noise alert over a lead of any length."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch

from dfbank.api.analyse import analyses
from dfbank.batch.recordings import checked_peak
from dfbank.io.lazy import Spool
from dfbank.io.recording import Channel
from dfbank.quality.heart_rate import UNKNOWN, beats_per_minute
from dfbank.quality.spans import merge_spans
from dfbank.runtime import engine
from dfbank.runtime.sources import as_source


class Rhythm(NamedTuple):
    """A lead's beats and flagged spans. ``bpm`` is over the last few intervals, or NaN."""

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
    lead: Channel,
    analysing: engine.Operation,
    clean: Spool | None = None,
    advance: Callable[[int], object] = int,
) -> Rhythm:
    """The rhythm of the recording as it is, so that it does not depend on the method on show.

    If the operation gives the detector's clean signal too, that is appended to ``clean``.
    """
    source = as_source(lead.data, lead.fs)

    def results() -> Iterator[engine.Result]:
        for result in engine.run(analysing, engine.cut(analysing, source)):
            if clean is not None:
                checked_peak(result.given.numpy())
                clean.append(result.clean[0].numpy())
            advance(result.given.numel())
            yield result

    (found,) = analyses(lead.data, source, results())
    beats, missing = torch.from_numpy(found.beats), torch.from_numpy(found.flagged["missing"])
    bpm = beats_per_minute(beats, lead.fs, missing).numpy()
    bpm = np.where(bpm == UNKNOWN, np.nan, bpm)
    return Rhythm(found.beats, bpm, found.ventricular > 0.5, found.flagged)


def merged(spans: np.ndarray) -> np.ndarray:
    """``merge_spans`` for an array."""
    return merge_spans(torch.from_numpy(spans)).numpy()
