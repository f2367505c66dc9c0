"""Strips of ventricular rhythms and ventricular beats, which look like noise and are not."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import scipy.ndimage

from dfbank.data.databases.physionet import (
    VENTRICULAR_RHYTHMS,
    read_leads,
    read_rhythms,
    record_names,
    record_path,
)
from dfbank.data.databases.split import Part
from dfbank.evaluation.field.strips import FIELD_FS, STRIP, Strips
from dfbank.io.wfdb.reader import read_annotations
from dfbank.rates import FS
from dfbank.transforms.highpass import remove_wander

RUNS_PER_RECORD = 24
BLUR = 4  # samples
ECTOPICS_PER_RECORD = {"test": 8, "validation": 16}
ECTOPIC_SAMPLES = range(3601, 640_000)
# Validation has few people, so their second lead counts too.
LEADS_USED = {"test": 1, "validation": 2}


def ventricular_runs(data: Path, part: Part) -> Strips:
    """Strips that lie wholly in ventricular tachycardia, flutter or fibrillation."""
    found = []
    for name in record_names(data, "vfdb", part):
        leads, rhythms = read_rhythms(data, name, FIELD_FS)
        starts = [
            start
            for rhythm in rhythms
            if rhythm.label in VENTRICULAR_RHYTHMS
            for start in range(rhythm.start, rhythm.stop - STRIP, STRIP)
        ]
        found += _cut(f"vfdb/{name}", leads[: LEADS_USED[part]], starts, RUNS_PER_RECORD)
    return Strips.of(found)


def ectopic_beats(data: Path, part: Part) -> Strips:
    """Strips of MIT-BIH records with a ventricular beat at their middle."""
    found = []
    for name in record_names(data, "mitdb", part):
        samples, symbols = read_annotations(record_path(data, "mitdb", name), "atr")
        if beats := [int(t) for t in samples[symbols == "V"] if int(t) in ECTOPIC_SAMPLES]:
            leads = read_leads(data, "mitdb", name, FIELD_FS)[: LEADS_USED[part]]
            starts = [t * FIELD_FS // round(FS) - STRIP // 2 for t in beats]
            starts = [start for start in starts if start + STRIP <= leads.shape[-1]]
            found += _cut(f"mitdb/{name}", leads, starts, ECTOPICS_PER_RECORD[part])
    return Strips.of(found)


def _cut(
    source: str, leads: np.ndarray, starts: Sequence[int], most: int
) -> list[tuple[str, np.ndarray]]:
    return [
        (f"{source} lead {number} at {start / FIELD_FS:.0f} s", lead[start : start + STRIP].copy())
        for number, lead in enumerate(remove_wander(leads, FIELD_FS))
        for start in starts[:: len(starts) // most + 1]
    ]


def pacemaker_spikes(strips: np.ndarray, is_blurred: bool = False) -> np.ndarray:
    """Spikes for each strip, as a Holter recorder shows a pacemaker that ignores the rhythm.

    They come 60 to 90 times a minute, are 8 to 24 ms wide, and are 1 to 3 times the strip's range.
    Blurred ones, as from tape, are 33 to 40 ms wide and lower, and so far more like a QRS.
    """
    rng, time = np.random.default_rng(0), np.arange(STRIP) / FIELD_FS
    low, high = np.array([[60 / 90, 0, 0.002, 1], [60 / 60, 1, 0.006, 3]])
    cycle, phase, sigma, size = rng.uniform(low, high, (len(strips), 4)).T[..., None]
    lag = ((time / cycle + phase) % 1 - 0.5) * cycle / sigma
    spike_and_recharge = np.exp(-0.5 * lag**2) - 0.25 * np.exp(-0.5 * (lag / 2 - 2) ** 2)
    height = size * np.ptp(strips, axis=-1, keepdims=True) * rng.choice([-1, 1], size.shape)
    spikes = height * spike_and_recharge
    return scipy.ndimage.gaussian_filter1d(spikes, BLUR) / 2 if is_blurred else spikes
