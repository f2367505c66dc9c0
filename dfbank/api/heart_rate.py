"""``heart_rate``: the rate of someone who moves, for any array at any rate."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from dfbank.catalogue import DEFAULT_METHOD
from dfbank.errors import DfbankError
from dfbank.nn.registry import build, load
from dfbank.quality.heart_rate import INTERVALS, PAUSE_S, beats_per_minute
from dfbank.quality.rows import SpanList, split_rows
from dfbank.quality.spans import is_broken, merge_spans, total
from dfbank.runtime import engine, operations
from dfbank.runtime.acceleration import as_acceleration
from dfbank.runtime.arrays import as_type_of, nest
from dfbank.runtime.collectors import by_track, output_spans
from dfbank.runtime.devices import Device, check_device
from dfbank.runtime.finding import finding
from dfbank.runtime.findings import findings
from dfbank.runtime.heartbeats import BeatList
from dfbank.runtime.models import (
    MethodLike,
    check_uses_acceleration,
    place_detector,
)
from dfbank.runtime.sources import Signals, Source, as_source, excerpt

# The enhancer sees this much either side of a pause.
CONTEXT_S = 5.0
LI = "motion-wiener"


@dataclass(frozen=True)
class HeartRate:
    """The heart rate of a signal recorded in motion, as arrays or tensors like it.

    Attributes:
        beats: sample indices of the R peaks, those in discarded spans included.
        bpm: the rate at each; -1 in a discarded span, and at the first beat after one.
        discarded: the ``(spans, 2)`` first samples and ends of the discarded and missing spans.
        discarded_share: their share of the signal.
    """

    beats: Any
    bpm: Any
    discarded: Any
    discarded_share: float


def heart_rate(
    x: Signals,
    fs: float,
    acceleration: ArrayLike | Tensor | Source | None = None,
    acceleration_fs: float | None = None,
    *,
    intervals: int = INTERVALS,
    device: Device = None,
    method: MethodLike = LI,
    **settings: Any,
) -> Any:
    """The heart rate at each beat. For a noisy signal, choose ``method="enhancer"``.

    The default is Li's method: split the signal by motion state, filter the usable parts, detect
    their beats and compute the rate. A ventricular run can hide its beats from that detector. So
    wherever it finds a pause, the enhancer checks for a run, and any that it finds is discarded.

    Args:
        x: an ECG ``(..., time)``.
        fs: its sampling rate.
        acceleration: ``(3, time)`` in g over the same span, with or without gravity. Without
            it, motion is estimated from the ECG by the noise alert.
        acceleration_fs: its rate, if that is not ``fs``.
        intervals: RR intervals that each rate is taken over.
        device: where to compute.
        method: ``motion-wiener``, or what ``detect_beats`` takes. An enhancer discards ventricular
            runs and the seconds that it does not trust, and does not use acceleration.
        settings: those of ``motion-wiener``.

    Returns:
        A ``HeartRate``, or nested lists of them for more than one signal.
    """
    source = as_source(x, fs)
    if method == LI:
        motion = as_acceleration(acceleration, acceleration_fs, source)
        rows = _by_motion_state(source, motion, device, settings)
    elif settings:
        raise DfbankError(f"only {LI} takes settings here: drop {', '.join(settings)}")
    else:
        if acceleration is not None:
            check_uses_acceleration(None)
        rows = _by_detector(source, method, device)
    results = []
    for beats, discarded in rows:
        bpm = beats_per_minute(beats, source.fs, discarded, intervals)
        arrays = (as_type_of(x, each) for each in (beats, bpm, discarded))
        results.append(HeartRate(*arrays, total(discarded) / source.length))  # type: ignore[call-arg]
    return nest(results, source.shape[:-1])


def _by_detector(
    source: Source, method: MethodLike, device: Device
) -> Iterator[tuple[Tensor, Tensor]]:
    """Each row's beats, and its spans to discard."""
    operation = finding(*place_detector(method, device, source.device))
    for heart in findings(engine.run(operation, engine.cut(operation, source))):
        yield heart.beats, merge_spans(torch.cat([heart.unreadable, heart.runs]))


def _by_motion_state(
    source: Source, motion: Source | None, device: Device, settings: dict[str, Any]
) -> Iterator[tuple[Tensor, Tensor]]:
    target = source.device if device is None else check_device(device)
    layer: Any = build(LI, False, **settings).to(target)
    operation = operations.motion_chain(layer, target)
    tracks = by_track(engine.run(operation, engine.cut(operation, source, motion)), _MotionChain)
    for number, (beats, discarded) in enumerate(row for track in tracks for row in track):
        is_pause = (beats.diff() >= PAUSE_S * source.fs) & ~is_broken(beats, discarded)
        pauses = torch.stack([beats[:-1], beats[1:]], 1)[is_pause]
        if len(pauses):
            runs = _ventricular_runs(source, number, pauses, target)
            discarded = merge_spans(torch.cat([discarded, runs]))
        yield beats, discarded


def _ventricular_runs(source: Source, row: int, pauses: Tensor, device: torch.device) -> Tensor:
    """The runs that the enhancer sees in and around a row's ``(spans, 2)`` without beats."""
    found, margin = [pauses[:0]], round(CONTEXT_S * source.fs)
    operation = finding(load(DEFAULT_METHOD).to(device), device)
    widened = (pauses + pauses.new_tensor([-margin, margin])).clamp(0, source.length)
    for first, stop in merge_spans(widened).tolist():
        results = engine.run(operation, engine.cut(operation, excerpt(source, row, first, stop)))
        found += [first + heart.runs for heart in findings(results)]
    return torch.cat(found)


class _MotionChain:
    """Collects the beats and the discarded spans that Li's chain gives for a track."""

    def __init__(self) -> None:
        self.beats, self.discarded = BeatList(), SpanList()

    def add(self, result: engine.Result) -> None:
        self.beats.add(result)
        self.discarded.add(output_spans(result, "discarded"))

    def __iter__(self) -> Iterator[tuple[Tensor, Tensor]]:
        discarded = merge_spans(torch.cat([self.discarded.spans(), self.beats.missing()]))
        return zip(self.beats.beats(), split_rows(discarded, self.beats.hearts), strict=True)
