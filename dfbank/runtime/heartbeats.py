"""Collect each heart's beats chunk by chunk, with their R peaks, labels and waves."""

import itertools
import math
from collections import defaultdict

import numpy as np
import torch
from torch import Tensor

from dfbank.measurement.classes import LABELS
from dfbank.measurement.labels import SURELY_NORMAL, VENTRICULAR, choose_labels
from dfbank.measurement.p_waves import p_evidence
from dfbank.measurement.peaks import PeakPlacer, likeness
from dfbank.measurement.pooling import beat_shapes, pooled
from dfbank.measurement.st_level import beat_levels
from dfbank.measurement.trend import LEAD_VALUES
from dfbank.measurement.waves import BOUNDARIES, find_boundaries, has_t_wave
from dfbank.quality.rows import ROW, SpanList, row_counts, row_spans, split_rows, true_places
from dfbank.quality.spans import is_within
from dfbank.runtime.chunks import GRID
from dfbank.runtime.collectors import given_array
from dfbank.runtime.engine import Result
from dfbank.transforms.resample import at_own_rate

# By name, ``(..., beats)`` arrays.
Values = dict[str, np.ndarray]

# In samples at 360 Hz: rounding may move a beat this far between two chunks' views of it.
SEAM_SLACK = 9
# In samples: a beat's label is the mean over these lags.
LABEL_LAGS = np.array([-8, 0, 8])
# The outputs that are in the signal's unit, and all that describe the beats.
_IN_UNIT = ("input", "ecg", "error")
_DESCRIBING = ("draft", "weights", "labels", "waves", "heart_waves", "low_band_share", *_IN_UNIT)


class BeatList:
    """The ``marks`` of each heart that lie on a finite sample of any of its leads.

    The other outputs of ``finding`` each add values to the beats.
    """

    def __init__(self) -> None:
        self._places: list[Tensor] = []
        self._values: dict[str, list[np.ndarray]] = defaultdict(list)
        self._latest = np.array(-math.inf)
        self._missing = SpanList()
        self._placers: dict[int, PeakPlacer] = defaultdict(PeakPlacer)

    def add(self, result: Result) -> None:
        chunk, ratio, marks = result.chunk, result.track.ratio, result.outputs["marks"]
        self.hearts, length = len(marks), result.track.source.length
        hearts, peaks = np.divmod(true_places(marks.cpu().numpy()), ROW)
        by_heart = np.split(peaks, np.searchsorted(hearts, range(1, len(marks))))
        values = _described(result, by_heart, self._placers)
        peaks, self._latest = peaks + chunk.origin, self._latest + np.zeros(self.hearts)
        # Two chunks may put a beat on either side of their seam, so both claim a little more.
        first = np.maximum(math.floor(chunk.first * ratio) - SEAM_SLACK, self._latest + SEAM_SLACK)
        is_own = (peaks >= first[hearts]) & (peaks < math.ceil(chunk.last * ratio) + SEAM_SLACK)
        np.maximum.at(self._latest, hearts[is_own], peaks[is_own])
        for name in values.keys() & {"peaks", "boundaries"}:
            values[name] = (values[name] + chunk.origin) / float(ratio)
        samples = at_own_rate(torch.from_numpy(peaks), ratio)
        samples = torch.from_numpy(values["peaks"].round()).long() if "peaks" in values else samples
        self._places.append(
            (torch.from_numpy(hearts) * ROW + samples.clamp(max=length - 1))[is_own]
        )
        for name, each in values.items():
            self._values[name].append(each[..., is_own])
        is_there = np.isfinite(given_array(result)).reshape(
            self.hearts, -1, chunk.last - chunk.first
        )
        self._missing.add(row_spans(~is_there.any(1), chunk.first))

    def beats(self) -> tuple[Tensor, ...]:
        """Each heart's sample indices, at the source's rate."""
        return split_rows(self._known()[0], self.hearts)

    def values(self) -> list[Values]:
        """Each heart's. Peaks, boundaries and intervals are in the source's samples."""
        places, order = self._known()
        ends = np.cumsum(row_counts(places, self.hearts))[:-1]
        parts = {
            name: np.split(np.concatenate(each, -1)[..., order.numpy()], ends, -1)
            for name, each in self._values.items()
        }
        return [{name: each[n] for name, each in parts.items()} for n in range(self.hearts)]

    def missing(self) -> Tensor:
        """The places of the spans in which no lead is finite."""
        return self._missing.spans()

    def _known(self) -> tuple[Tensor, Tensor]:
        places, order = torch.cat(self._places).sort(stable=True)
        is_there = ~is_within(places, self.missing())
        return places[is_there], order[is_there]


def _described(result: Result, beats: list[np.ndarray], placers: dict[int, PeakPlacer]) -> Values:
    """The values of a chunk's beats, one heart after the other."""
    outputs, scaling = {}, result.track.scaling
    for name in result.outputs.keys() & _DESCRIBING:
        values = result.outputs[name].detach()
        values = scaling.undo(values, False) if scaling and name in _IN_UNIT else values
        outputs[name] = values.unflatten(0, (len(beats), -1)).cpu().numpy()
    if not outputs:
        return {}
    hearts = [
        _of_heart(own, {name: each[n] for name, each in outputs.items()}, result, placers[n])
        for n, own in enumerate(beats)
    ]
    return {name: np.concatenate([each[name] for each in hearts], -1) for name in hearts[0]}


def _of_heart(
    beats: np.ndarray, outputs: dict[str, np.ndarray], result: Result, place: PeakPlacer
) -> Values:
    """From a heart's ``(rows, time)`` outputs."""
    values = {}
    if "low_band_share" in outputs:
        values["low_band_share"] = outputs["low_band_share"][:, beats]
    if "draft" not in outputs:
        return values
    draft = outputs["draft"]
    weights = outputs["weights"][:, beats] if "weights" in outputs else np.ones((1, len(beats)))
    values["peaks"] = peaks = beats.astype(float)
    for minute in _minutes(beats, result):
        peaks[minute] = place(draft, weights[:, minute], beats[minute])
    if "labels" in outputs:
        near = beats[:, None] + LABEL_LAGS
        chances = outputs["labels"][: len(LABELS)].take(near, -1, mode="clip").mean(-1, np.float32)
        shapes = beat_shapes(draft, weights, peaks)
        chances[VENTRICULAR] = pooled(chances[VENTRICULAR], shapes)
        values["labels"], values["ventricular"] = choose_labels(
            chances, likeness(draft, weights, peaks)
        )
        values["is_normal"] = chances[0] > SURELY_NORMAL
    if "waves" in outputs:
        values |= _waves(beats, outputs, values, float(result.track.ratio))
        onsets = values["boundaries"][BOUNDARIES.index("qrs_onset")]
        values["p_evidence"] = p_evidence(outputs["heart_waves"][0], draft, weights, beats, onsets)
    return values


def _minutes(beats: np.ndarray, result: Result) -> list[slice]:
    """The chunk's own beats, by the minute of the whole signal, so that seams change nothing."""
    chunk, ratio = result.chunk, result.track.ratio
    first, last = (math.floor(each * ratio) for each in (chunk.first, chunk.last))
    first -= first % GRID
    # Less than half a minute at the end joins the minute before it.
    starts = np.arange(first, max(last - GRID // 2, first) + 1, GRID)
    edges = np.r_[starts, last] + SEAM_SLACK - chunk.origin
    edges[0] *= bool(chunk.first)
    edges[-1] += GRID if chunk.next_origin is None else -(last % GRID)
    return list(itertools.starmap(slice, itertools.pairwise(np.searchsorted(beats, edges))))


def _waves(
    beats: np.ndarray, outputs: dict[str, np.ndarray], known: Values, ratio: float
) -> Values:
    """The heart's wave boundaries, and each lead's own intervals and ST levels."""
    given, clean, error = (outputs[name] for name in _IN_UNIT)
    boundaries, values = find_boundaries(outputs["heart_waves"].astype(np.float32), beats), []
    has_t = np.zeros(len(beats), bool)
    for lead, own in enumerate(outputs["waves"].reshape(len(clean), 3, -1)):
        found = boundaries if len(clean) == 1 else find_boundaries(own.astype(np.float32), beats)
        p_onset, _, onset, offset, t_offset = found
        t_offset = np.where(is_shown := has_t_wave(clean[lead], found), t_offset, np.nan)
        has_t |= is_shown
        qrs = np.where(known["labels"] == VENTRICULAR, np.nan, [onset, offset])
        levels = beat_levels(given[lead], clean[lead], error[lead], known["peaks"], qrs)
        lengths = np.array([onset - p_onset, offset - onset, t_offset - onset]) / ratio
        values.append([*lengths, *levels])
    boundaries[-1, ~has_t] = np.nan
    by_name = dict(zip(LEAD_VALUES, np.array(values).swapaxes(0, 1), strict=True))
    return {"boundaries": boundaries} | by_name
