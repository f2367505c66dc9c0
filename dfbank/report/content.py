"""Everything that the page shows, as JSON's types."""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch

from dfbank.batch.choice import Choice
from dfbank.gains import GAIN_RANGE_DB, band_gains, most_changed
from dfbank.io import units
from dfbank.io.recording import Channel
from dfbank.measurement.classes import LABELS
from dfbank.measurement.events import event_spans
from dfbank.measurement.summary import MOST_ST_ERROR_MV, usual
from dfbank.measurement.trend import INTERVALS
from dfbank.quality.spans import is_within, without
from dfbank.report.composites import BEFORE_S, composite_beats
from dfbank.report.moments import Shading, drawn_trend, find_moments, merged
from dfbank.report.packing import Packed, pack
from dfbank.report.passes import Lead, Models, run_models
from dfbank.report.traces import FINE_LEVELS, fit_traces, usual_height

MOST_LEADS = 16
# The trend has windows of this length, or in over a day, of a multiple of it.
WINDOW_S, MOST_WINDOWS = 10, 8640
# Shared among the leads.
GAIN_COLUMNS = 120_000
COMPOSITES = 2880
COMPOSITE_FS = 250


def describe_leads(
    choice: Choice,
    models: Models,
    room: int,
    folder: Path | None = None,
    advance: Callable[[int], object] = int,
) -> list[dict[str, Any]]:
    """Each chosen lead, in about ``room`` characters together.

    ``advance`` is told of each sample twice: when it is denoised, and when it is measured.
    """
    noisy, count = choice.recording, len(choice.leads)
    window_s = WINDOW_S * math.ceil(noisy.frames / noisy.frame_rate / WINDOW_S / MOST_WINDOWS)
    found = run_models(choice, models, window_s, folder, advance)
    leads: list[dict[str, Any]] = [
        {"name": noisy.label(index)}
        | _findings(noisy.channels[index], found[index], window_s, count)
        for index in choice.leads
    ]
    each = max(room - len(json.dumps(leads)), room // 4) // count
    for lead, index in zip(leads, choice.leads, strict=True):
        channel, (after, error, *_) = noisy.channels[index], found[index]
        wanted = [lead["mostChanged"], *(round(x["time_s"] * channel.fs) for x in lead["moments"])]
        lead |= fit_traces(channel.data, after, channel.fs, lead["height"], wanted, each, error)
    return leads


def _packed(spans: np.ndarray) -> Packed:
    return pack(np.diff(spans.ravel(), prepend=0))


def _findings(lead: Channel, known: Lead, window_s: float, leads: int) -> dict[str, Any]:
    before, fs, (after, error, flagged, found) = lead.data, lead.fs, known
    runs, pauses, fibrillation = (
        np.round(event_spans(found.events, kind) * fs).astype(np.int64)
        for kind in ("ventricular_run", "pause", "atrial_fibrillation")
    )
    noise = without(*map(torch.from_numpy, (flagged["noise"], runs))).numpy()
    hiding = [each for why, each in flagged.items() if why != "clipped"]
    spans = merged(runs, *flagged.values()), merged(runs, *hiding), flagged["missing"]
    shading, beats, duration_s = Shading(*(x / fs for x in spans)), found.beats, len(before) / fs
    trend, height = drawn_trend(found.trend, duration_s, shading), usual_height(before, after, fs)
    span_s = window_s * math.ceil(len(trend) * max(leads, 2) / COMPOSITES)
    composites = composite_beats(before, after, fs, beats, span_s)
    gains = band_gains(before, after, fs, GAIN_COLUMNS // leads)
    changed, bpm = (
        most_changed(before, after, round(10 * fs)),
        usual(trend, "heart_rate_bpm", duration_s),
    )
    volts, thinning = units.VOLTS.get(units.standard(lead.unit) or ""), max(fs // COMPOSITE_FS, 1)
    steps = {"time_s": 0.001, "heart_rate_bpm": 0.01} | dict.fromkeys(
        ("st", "st_error"), height / 1e4
    )
    steps |= dict.fromkeys((*INTERVALS, "qtc_ms"), 1)
    # Without a unit, a beat's height stands for a millivolt.
    most_st_error = MOST_ST_ERROR_MV * (1 / (1000 * volts) if volts else height)
    is_ventricular, peaks = beats["label"] == "V", torch.tensor(beats["sample"].to_numpy())
    return {
        "fs": fs,
        "length": len(before),
        "unit": "mV" if volts else lead.unit or "",
        "toMillivolts": volts and 1000 * volts,
        "height": height,
        "intervals": pack(np.diff(beats["sample"], prepend=0)),
        "rrMs": pack(beats["rr_ms"]),
        "labels": pack([LABELS.index(label) for label in beats["label"]]),
        "ventricularBeats": int((is_ventricular & beats["trusted"]).sum()),
        "untrustedVentricularBeats": int((is_ventricular & ~beats["trusted"]).sum()),
        "flaggedBeats": {
            why: int(is_within(peaks, torch.from_numpy(each)).sum())
            for why, each in flagged.items()
        },
        "usualBpm": None if math.isnan(bpm.value) else bpm.value,
        "rateCoverage": bpm.coverage,
        "flagged": {why: _packed(each) for why, each in (flagged | {"noise": noise}).items()},
        "flaggedSamples": int(np.diff(merged(*flagged.values())).sum()),
        "runs": _packed(runs),
        "pauses": _packed(pauses),
        "fibrillation": _packed(fibrillation),
        "isJudged": error is not None,
        "mostChanged": (changed.start + changed.stop) // 2,
        "moments": [
            x._asdict() for x in find_moments(found, trend, duration_s, shading, most_st_error)
        ],
        "windowS": window_s,
        "trend": {name: pack(trend[name], step) for name, step in steps.items()},
        "composites": {
            "spans": composites.spans.tolist(),
            "counts": composites.counts.tolist(),
            "medians": pack(composites.medians[..., :: int(thinning)], height / FINE_LEVELS),
            "boundariesMs": pack(1000 * composites.boundaries),
            "firstS": -round(BEFORE_S * fs) / fs,
            "stepS": thinning / fs,
        },
        "gains": {
            "db": pack(gains.db.clip(*GAIN_RANGE_DB)),
            "edgesHz": gains.edges_hz.tolist(),
            "stepS": gains.step_s,
            "rangeDb": GAIN_RANGE_DB,
        },
    }
