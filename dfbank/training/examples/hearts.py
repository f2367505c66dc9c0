"""Draw clean ECGs: real records, varied in lead, rate, shape and rhythm.

A model that has only met ordinary hearts redraws every heart as one. So the clean side gets
ST shifts, pauses, blocked beats, ventricular beats and runs, and fibrillation waves, and the
model is scored on keeping them. Lengths and offsets are in samples at 360 Hz.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.ndimage
import scipy.signal
from numpy.random import Generator

from dfbank.datasets.physionet import Annotated
from dfbank.rates import FS
from dfbank.training.examples.corpus import ECTOPIC_SPAN, Corpus

DATABASE_WEIGHTS = {"mitdb": 0.45, "qtdb": 0.35, "ludb": 0.2, "own": 1.0}
QRS_HALF = 22


@dataclass
class Strip:
    """One lead with its baseline, and the positions of its beats."""

    samples: np.ndarray
    beats: np.ndarray


def draw_heart(corpus: Corpus, length: int, rng: Generator) -> Strip:
    """A clean strip of ``length`` samples, with its isoelectric level near zero."""
    weights = np.array([DATABASE_WEIGHTS[database] for database in corpus.records])
    database = list(corpus.records)[rng.choice(len(weights), p=weights / weights.sum())]
    records = list(corpus.records[database].values())
    strip = _excerpt(records[rng.integers(len(records))], length, rng)
    strip.samples -= np.median(strip.samples[::8])
    height = float(np.abs(np.diff(strip.samples[::6])).max())
    if rng.random() < 0.5:
        _reshape_waves(strip, height, rng)
    if corpus.ectopics and rng.random() < 0.14:
        _add_ectopics(strip, corpus.ectopics[rng.integers(len(corpus.ectopics))], height, rng)
    if rng.random() < 0.025:
        _add_ventricular_run(strip, height, rng)
    if rng.random() < 0.04:
        _block_beats(strip, rng)
    if rng.random() < 0.04:
        _add_fibrillation(strip, height, rng)
    return strip


def silence(samples: np.ndarray, start: int, stop: int, ramp: int) -> None:
    """Fade ``samples[start:stop]`` to zero in place; the span may reach past either end."""
    index = np.arange(max(start, 0), min(stop, len(samples)))
    depth = np.minimum(np.minimum(index - start, stop - 1 - index) / ramp, 1)
    samples[index] *= np.cos(np.pi / 2 * depth) ** 2


def _excerpt(record: Annotated, length: int, rng: Generator) -> Strip:
    span = 4 * length
    start = rng.integers(record.leads.shape[-1] - span)
    if rng.random() < 0.2 and len(rare := record.beats[np.isin(record.symbols, list("VFAaES"))]):
        start = rng.choice(rare) - length // 2 + rng.integers(-1200, 1200)
        start = np.clip(start, 0, record.leads.shape[-1] - span)
    beats = record.beats[slice(*np.searchsorted(record.beats, [start, start + span]))] - start
    times = _warp(beats, length, span, rng) if rng.random() < 0.7 else None
    stop = start + (length if times is None else min(int(times[-1]) + 8, span))

    first, second = record.leads[rng.permutation(len(record.leads))[[0, -1]], start:stop]
    # A mix of two leads is what an electrode between them would see.
    lead = first + rng.uniform(-1, 1) * second if rng.random() < 0.5 else first.copy()
    if rng.random() < 0.35:
        lead = -lead
    if times is None:
        return Strip(lead, beats[beats < length])
    lead = scipy.ndimage.map_coordinates(lead, [times], order=3, mode="mirror")
    return Strip(lead, np.searchsorted(times, beats[(beats >= 0) & (beats < times[-1])]))


def _warp(beats: np.ndarray, length: int, span: int, rng: Generator) -> np.ndarray:
    """Where to read each output sample: the whole is stretched, and the rate changed apart."""
    speed = np.full(span, np.exp(rng.uniform(-0.25, 0.25)))
    if rng.random() < 0.4 and len(beats) > 2:
        # A fast heart shortens everything but the QRS. 200 beats a minute is the limit.
        fastest = min(2.4, max(1.0, np.median(np.diff(beats)) / speed[0] / 108))
        rate = np.exp(rng.uniform(-0.2, np.log(fastest)))
        irregular = rng.random() < 0.3
        for beat, following in pairwise(beats):
            speed[beat + QRS_HALF : max(following - QRS_HALF, 0)] *= rate
            if irregular:
                speed[beat + 150 : max(following - 30, 0)] *= np.exp(rng.uniform(-0.8, 0.8))
    return np.interp(np.arange(length), np.cumsum(1 / speed), np.arange(span))


def _add_at(samples: np.ndarray, start: int, wave: np.ndarray) -> None:
    first, last = max(start, 0), min(start + len(wave), len(samples))
    if first < last:
        samples[first:last] += wave[first - start : last - start]


def _reshape_waves(strip: Strip, height: float, rng: Generator) -> None:
    """Add smooth waves locked to the beats: mostly ST and T changes, steady or developing."""
    cycle = np.median(np.diff(strip.beats)) if len(strip.beats) > 2 else FS
    scale = min(1.0, np.sqrt(cycle / 290))
    for _ in range(rng.integers(1, 3)):
        offset, width, size = rng.uniform(4, 60), rng.uniform(35, 110), 0.13
        if rng.random() < 0.25:
            offset, width, size = rng.uniform(-80, 10), rng.uniform(12, 45), 0.07
        wave = scipy.signal.windows.tukey(round(width * scale), rng.uniform(0.5, 1.3))
        wave *= height * size * rng.standard_normal()
        trend = np.linspace(rng.uniform(-0.5, 1) if rng.random() < 0.25 else 1, 1, len(strip.beats))
        for beat, share in zip(strip.beats, trend[:: rng.choice([-1, 1])], strict=True):
            _add_at(strip.samples, beat + round(offset * scale), share * wave)


def _add_ectopics(strip: Strip, donor: np.ndarray, height: float, rng: Generator) -> None:
    """Replace some beats with an earlier, ventricular one from another record."""
    wave = rng.standard_normal(len(donor)) @ donor
    wave = scipy.signal.resample(
        wave - np.linspace(wave[0], wave[-1], len(wave)), rng.integers(170, 270)
    )
    wave *= scipy.signal.windows.tukey(len(wave), 0.2)
    wave *= height * np.exp(rng.uniform(-0.7, 0.8)) / max(np.ptp(wave), 1e-9)
    lead_in = round(len(wave) * ECTOPIC_SPAN[0] / (ECTOPIC_SPAN[0] - ECTOPIC_SPAN[1]))
    share = rng.uniform(0.08, 0.35)
    for index in np.flatnonzero(rng.random(max(len(strip.beats) - 2, 0)) < share) + 1:
        previous, beat, following = strip.beats[index - 1 : index + 2]
        if min(beat - previous, following - beat) < 170:
            continue
        silence(strip.samples, beat - 90, min(beat + 190, following - 50), 25)
        early = max(previous + round((beat - previous) * rng.uniform(0.55, 1)), previous + 125)
        _add_at(strip.samples, early - lead_in, wave * rng.uniform(0.9, 1.1))
        strip.beats[index] = early


def _block_beats(strip: Strip, rng: Generator) -> None:
    """Remove some QRS complexes and their T waves, and leave their P waves."""
    gaps = np.diff(strip.beats, append=len(strip.samples))
    blocked = (rng.random(len(gaps)) < rng.uniform(0.1, 0.4)) & (gaps > 170)
    for beat, gap in zip(strip.beats[blocked], gaps[blocked], strict=True):
        silence(strip.samples, beat - 36, beat + min(200, gap - 60), 14)
    strip.beats = strip.beats[~blocked]


def _add_ventricular_run(strip: Strip, height: float, rng: Generator) -> None:
    """Replace two seconds or more with ventricular tachycardia, or, if faster, fibrillation."""
    total = len(strip.samples)
    length = int(rng.integers(720, 2 * total))
    start = int(rng.integers(total // 3 - length, 2 * total // 3))
    hertz = rng.uniform(2.2, 7)
    disorder = rng.uniform(0.05, 0.3) if hertz < 4 else rng.uniform(0.3, 1)
    phase = 2 * np.pi / FS * np.cumsum(hertz + disorder * _drift(total, rng))
    orders = np.arange(1, 6)[:, None]
    sizes = np.r_[1, rng.normal(0, 0.4, 4) * rng.uniform(0.3, 0.8) ** np.arange(4)]
    shape = sizes @ np.sin(orders * phase + rng.uniform(0, 2 * np.pi, orders.shape))
    waves = shape * (1 + 0.4 * disorder * _drift(total, rng)) * height * rng.uniform(0.15, 0.8)
    kept = np.ones(total)
    silence(kept, start, start + length, 40)
    strip.samples += (1 - kept) * (waves - strip.samples)
    peaks = scipy.signal.find_peaks(np.abs(shape) * (kept == 0), distance=0.75 * FS / hertz)[0]
    sinus = strip.beats[kept[strip.beats.clip(0, total - 1)] > 0.5]
    strip.beats = np.union1d(sinus, peaks) if hertz < 4 else sinus


def _add_fibrillation(strip: Strip, height: float, rng: Generator) -> None:
    """Atrial waves at 4 to 9 Hz that drift in rate and size."""
    drift, swell = _drift(len(strip.samples), rng), _drift(len(strip.samples), rng)
    phase = 2 * np.pi / FS * np.cumsum(rng.uniform(4, 9) + rng.uniform(0, 0.8) * drift)
    waves = np.sin(phase) + rng.uniform(-0.4, 0.4) * np.sin(2 * phase)
    strip.samples += height * rng.uniform(0.01, 0.07) * (1 + 0.3 * swell) * waves


def _drift(length: int, rng: Generator) -> np.ndarray:
    """A random curve of about unit size that turns three times a second."""
    time = np.arange(length)
    return np.interp(time, time[::120], rng.standard_normal(len(time[::120])))
