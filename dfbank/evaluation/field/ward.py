"""The ``ward`` protocol: intensive-care recordings as they are, with no noise added.

Where one lead is disturbed and the other is clean, the clean one says when the heart beat. The
reference is the disturbed lead's own median beat, from quiet spans, laid at those times.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from dfbank.api.detect_beats import detect_beats
from dfbank.beats.epochs import around_beats
from dfbank.data.databases.alarms import ALARM_FS, ALARM_S, read_alarm
from dfbank.data.databases.physionet import record_names
from dfbank.data.databases.sources import AbsentSourceError, where_to_get
from dfbank.data.databases.split import record_lists
from dfbank.evaluation.field.probe import Denoise
from dfbank.evaluation.metrics import share_kept
from dfbank.evaluation.scores import GAIN, Figures, Scores
from dfbank.transforms.highpass import remove_wander

# In samples at 250 Hz.
SPAN = 10 * ALARM_FS
BEFORE, AFTER = 60, 110
LEAST_SPANS, LEAST_BEATS, MOST_WINDOWS = 4, 7, 3
LONGEST_RR = 1.5  # against the shortest
# The median beat's power over that of the beats' deviations from it.
CLEAN_DB, QUIET_DB, DISTURBED_DB = 10, 12, 3
# With a share of its reference outside this range, a lead has lost or changed its ECG.
SHARES = (0.7, 1.3)


class WardWindow(NamedTuple):
    """Ten high-passed seconds of a disturbed lead, and its reference, with NaN between beats."""

    lead: np.ndarray
    reference: np.ndarray
    source: str = ""


def read_ward(data: Path, part: Literal["validation", "test"]) -> list[WardWindow]:
    """Up to three windows from each of the protocol's records."""
    if part != "test":
        raise AbsentSourceError("the ward protocol has only test records: use --part test")
    windows = []
    for name in record_names(data, "cinc2015", part):
        if name in record_lists()["cinc2015_ward"]:
            found = disturbed_windows(read_alarm(data, name, ALARM_S).leads)
            found = [each._replace(source=f"cinc2015/{name}") for each in found]
            windows += found[:: len(found) // (MOST_WINDOWS + 1) + 1][:MOST_WINDOWS]
    if not windows:
        advice = where_to_get(data, "cinc2015")
        raise AbsentSourceError(f"{data} has no disturbed intensive-care record: {advice}")
    return windows


def ward(denoise: Denoise, windows: list[WardWindow]) -> Scores:
    """The mean gain in dB and its tenth percentile. Each lead is denoised alone."""
    outputs, scores = denoise(np.array([each.lead for each in windows]), ALARM_FS), Scores(_figures)
    for (lead, reference, source), output in zip(windows, outputs, strict=True):
        clean, noisy, result = (x[None, np.isfinite(reference)] for x in (reference, lead, output))
        scores.add_gains([source], clean, noisy, result, "ward")
    return scores


def _figures(rows: pd.DataFrame) -> Figures:
    return {"windows": len(rows), "gain": rows[GAIN].mean(), "gain_p10": rows[GAIN].quantile(0.1)}


def disturbed_windows(leads: np.ndarray) -> list[WardWindow]:
    """Every window of ``(2, time)`` in which one lead is disturbed and the other is clean."""
    spans = leads[:, : leads.shape[-1] // SPAN * SPAN].reshape(2, -1, SPAN).swapaxes(0, 1)
    spans = spans[np.isfinite(spans).all((1, 2)) & (spans.std(-1) > 0).all(-1)]
    if len(spans) < LEAST_SPANS:
        return []
    return [window for clean in (0, 1) for window in _beside(spans, clean)]


def _beside(spans: np.ndarray, clean: int) -> Iterator[WardWindow]:
    other, quiet, disturbed = 1 - clean, [], []
    detected = detect_beats(spans[:, clean], ALARM_FS, "filterbank")
    for leads, beats in zip(remove_wander(spans, ALARM_FS), detected, strict=True):
        epochs, intervals = around_beats(leads, beats, -BEFORE, AFTER), np.diff(beats)
        if epochs.shape[1] < LEAST_BEATS or intervals.max() > LONGEST_RR * intervals.min():
            continue
        median = np.median(epochs, 1, keepdims=True)
        likeness_db = 10 * np.log10(median.var((1, 2)) / (epochs - median).var((1, 2)))
        if likeness_db[clean] > CLEAN_DB and likeness_db[other] > QUIET_DB:
            quiet.append(epochs[other])
        elif likeness_db[clean] > CLEAN_DB and likeness_db[other] < DISTURBED_DB:
            disturbed.append((leads[other], beats))
    for lead, beats in disturbed if len(quiet) > 1 else ():
        reference = _laid_at(np.median(np.concatenate(quiet), 0), beats)
        known = np.isfinite(reference)
        if SHARES[0] < share_kept(reference[known], lead[known]) < SHARES[1]:
            yield WardWindow(lead, reference)


def _laid_at(beat: np.ndarray, beats: np.ndarray) -> np.ndarray:
    """The first and the last beat are left out, as their neighbours are not known."""
    reference = np.full(BEFORE + SPAN + AFTER, np.nan)
    for time in beats:
        reference[time : time + len(beat)] = beat
    reference = reference[BEFORE:-AFTER]
    reference[: beats[0] + AFTER - 1] = reference[beats[-1] - BEFORE :] = np.nan
    return reference
