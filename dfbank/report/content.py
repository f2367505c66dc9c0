"""Everything that the page shows, as JSON's types."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import nn

from dfbank.api.signal_average import BEFORE_S
from dfbank.batch.recordings import Choice, denoise_recordings
from dfbank.beats.composites import PQ_S
from dfbank.gains import GAIN_RANGE_DB, band_gains, most_changed
from dfbank.io import units
from dfbank.io.lazy import Samples, Spool
from dfbank.io.recording import Channel
from dfbank.report.moments import find_moments, trusted_bpm
from dfbank.report.packing import pack
from dfbank.report.rhythm import Rhythm, find_rhythm
from dfbank.report.st_trend import ST_S, st_trend
from dfbank.report.traces import FINE_LEVELS, fit_traces, usual_height
from dfbank.runtime import operations

MOST_LEADS = 16
# Shared among the leads.
GAIN_COLUMNS = 120_000
ST_WINDOWS = 2880
COMPOSITE_FS = 250


class Models(NamedTuple):
    """The method on show, the model that finds the beats, and where and how they compute.

    If the two are one module, a single pass gives both.
    """

    denoiser: nn.Module
    detector: nn.Module
    device: torch.device
    precision: str = "float32"


def describe_leads(
    choice: Choice,
    models: Models,
    room: int,
    folder: Path | None = None,
    advance: Callable[[int], object] = int,
) -> list[dict[str, Any]]:
    """Each chosen lead, in about ``room`` characters together.

    ``advance`` is told of each sample twice: when it is denoised, and when it is analysed.
    """
    noisy, count = choice.recording, len(choice.leads)
    channels = [noisy.channels[index] for index in choice.leads]
    denoiser, detector, device, precision = models
    analysing = operations.analysing(detector, device, precision, clean=denoiser is detector)
    results: Sequence[Samples]
    if denoiser is detector:
        results = spools = [Spool(np.float32, folder) for _ in channels]
        rhythms = [
            find_rhythm(channel, analysing, spool, lambda samples: advance(2 * samples))
            for channel, spool in zip(channels, spools, strict=True)
        ]
    else:
        (clean,) = denoise_recordings([choice], denoiser, device, folder, advance, precision)
        results = [clean.channels[index].data for index in choice.leads]
        rhythms = [find_rhythm(channel, analysing, None, advance) for channel in channels]
    pairs = list(zip(channels, results, strict=True))
    leads = [
        {"name": noisy.label(index), **_findings(*pair, rhythm, count)}
        for index, pair, rhythm in zip(choice.leads, pairs, rhythms, strict=True)
    ]
    each = max(room - len(json.dumps(leads)), room // 4) // count
    for lead, (channel, after) in zip(leads, pairs, strict=True):
        wanted = [lead["mostChanged"], *(moment["sample"] for moment in lead["moments"])]
        lead |= fit_traces(channel.data, after, channel.fs, lead["height"], wanted, each)
    return leads


def _findings(lead: Channel, after: Samples, rhythm: Rhythm, leads: int) -> dict[str, Any]:
    before, fs = lead.data, lead.fs
    height = usual_height(before, after, fs)
    trend = st_trend(before, after, fs, rhythm.beats, ST_WINDOWS // max(leads, 2))
    gains = band_gains(before, after, fs, GAIN_COLUMNS // leads)
    changed, bpm = most_changed(before, after, round(10 * fs)), trusted_bpm(rhythm)
    volts, thinning = units.VOLTS.get(units.standard(lead.unit) or ""), max(fs // COMPOSITE_FS, 1)
    return {
        "fs": fs,
        "length": len(before),
        "unit": "mV" if volts else lead.unit or "",
        "toMillivolts": volts and 1000 * volts,
        "height": height,
        "intervals": pack(np.diff(rhythm.beats, prepend=0)),
        "bpm": pack(rhythm.bpm),
        "ventricular": pack(rhythm.is_ventricular),
        "usualBpm": float(np.nanmedian(bpm)) if np.isfinite(bpm).any() else None,
        "flagged": {
            reason: pack(np.diff(spans.ravel(), prepend=0))
            for reason, spans in rhythm.flagged.items()
        },
        "flaggedSamples": rhythm.flagged_within(np.zeros(1), np.array([len(before)])).item(),
        "mostChanged": (changed.start + changed.stop) // 2,
        "moments": [each._asdict() for each in find_moments(rhythm, trend, fs)],
        "trend": {
            "spans": trend.spans.tolist(),
            "counts": trend.counts.tolist(),
            "st": pack(trend.st, height / FINE_LEVELS / 10),
            "composites": pack(trend.composites[..., :: int(thinning)], height / FINE_LEVELS),
            "firstS": -round(BEFORE_S * fs) / fs,
            "stepS": thinning / fs,
            "pqS": PQ_S,
            "stS": ST_S,
        },
        "gains": {
            "db": pack(gains.db.clip(*GAIN_RANGE_DB)),
            "edgesHz": gains.edges_hz.tolist(),
            "stepS": gains.step_s,
            "rangeDb": GAIN_RANGE_DB,
        },
    }
