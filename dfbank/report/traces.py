"""Fit a lead's input and output into so many characters.

If every sample will not fit, the page gets an outline of the whole lead, which keeps each peak,
and every sample of some strips.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from dfbank.io.lazy import BLOCK, Samples, padded
from dfbank.quality.resolution import context, resolution
from dfbank.report.moments import merged
from dfbank.report.packing import pack

STRIP_S = 12
STRIPS_SHARE = 0.2
# Steps in a usual beat's height. The second is about a pixel on ECG paper.
FINE_LEVELS = 500
OUTLINE_LEVELS = 50
ERROR_LEVELS = 200
# First guesses of the characters that a value takes.
FINE_COST = 0.9
OUTLINE_COST = 0.6


def usual_height(before: Samples, after: Samples, fs: float) -> float:
    """The median swing in two seconds of the output; failing that, of the input; or else 1."""
    size = round(2 * fs)
    starts = np.linspace(0, max(len(before) - size, 0), 200).astype(np.int64)
    for samples in (after, before):
        windows = np.ma.masked_invalid([padded(samples, at, at + size) for at in starts])
        swings = np.ma.ptp(windows, -1).filled(0)
        if swings.any():
            return float(np.median(swings[swings > 0]))
    return 1.0


def fit_traces(
    before: Samples,
    after: Samples,
    fs: float,
    height: float,
    wanted: Sequence[int],
    room: int,
    error: Samples | None = None,
) -> dict[str, Any]:
    """The traces that fit in the page. Strips are evenly spread, and also lie at ``wanted``.

    Only they hold the resolution and the ``error``.
    """
    length, size = len(before), round(STRIP_S * fs)

    def strips(spans: np.ndarray) -> dict[str, Any]:
        given, kept, *errors = (
            np.concatenate([x[a:b] for a, b in spans])
            for x in (before, after, error)
            if x is not None
        )
        limits = np.concatenate([_resolution(before, after, fs, a, b) for a, b in spans])
        traces = [pack(x, height / FINE_LEVELS) for x in (given, kept)]
        traces += [pack(x, height / ERROR_LEVELS) for x in (limits, *errors)]
        return {"spans": spans.tolist(), "traces": traces}

    if length * FINE_COST < room and _size(whole := strips(np.array([[0, length]]))) <= room:
        return {"strips": whole, "outline": None}
    count = int(STRIPS_SHARE * room / (2 * size * FINE_COST))
    while True:
        spread = np.linspace(0, max(length - size, 0), max(count - len(wanted), 0))
        starts = np.array([*spread, *(at - size // 2 for at in wanted)], np.int64)
        starts = starts.clip(0, max(length - size, 0))
        fine = strips(merged(np.stack([starts, np.minimum(starts + size, length)], 1)))
        if _size(fine) <= 1.5 * STRIPS_SHARE * room or count <= len(wanted):
            break
        count = count * 2 // 3
    room = max(room - _size(fine), room // 10)
    bucket = max(math.ceil(6 * length * OUTLINE_COST / room), 3)
    while True:
        traces = [pack(x, height / OUTLINE_LEVELS) for x in outline(before, after, bucket)]
        coarse = {"bucket": bucket, "traces": traces}
        if _size(coarse) <= room or bucket >= length:
            return {"strips": fine, "outline": coarse}
        bucket = math.ceil(bucket * 1.1 * _size(coarse) / room)


def outline(before: Samples, after: Samples, bucket: int) -> np.ndarray:
    """``(3, buckets, 2)``: the extremes of input, output and their difference, in order of time.

    >>> outline(np.array([1.0, 5, 0, 2]), np.zeros(4), 3)[0].tolist()
    [[5.0, 0.0], [2.0, 2.0]]
    """
    parts, end = [], bucket * math.ceil(len(before) / bucket)
    for start in range(0, end, block := bucket * (4 * BLOCK // bucket + 1)):
        given, kept = (padded(x, start, min(start + block, end)) for x in (before, after))
        rows = np.stack([given, kept, given - kept]).reshape(3, -1, bucket)
        is_known = np.isfinite(rows)
        lowest = np.where(is_known, rows, np.inf).argmin(-1)
        highest = np.where(is_known, rows, -np.inf).argmax(-1)
        parts.append(np.take_along_axis(rows, np.sort(np.stack([lowest, highest], -1)), -1))
    return np.concatenate(parts, 1)


def _resolution(before: Samples, after: Samples, fs: float, start: int, stop: int) -> np.ndarray:
    span = context(start, stop, fs)
    given, kept = (torch.from_numpy(np.array(x[span], float)) for x in (before, after))
    return resolution(given, kept, fs).numpy()[start - span.start : stop - span.start]


def _size(part: dict[str, Any]) -> int:
    return sum(len(each["data"]) for each in part["traces"])
