"""Ventricular beats and rhythms, real and synthetic. Offsets are in samples at 360 Hz."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.signal
from numpy.random import Generator

from dfbank.data.draws import Range, closed, drift, log_uniform
from dfbank.data.variations.strip import (
    Strip,
    Variation,
    add_at,
    silence,
    ventricular_runs,
)
from dfbank.data.variations.waves import lead_sizes, spikes
from dfbank.rates import FS

# A ventricular rhythm's label, such as ``VT``, and its leads.
RecordedRhythm = tuple[str, np.ndarray]

ECTOPIC_SPAN = (-54, 180)
PEAK_SHARE = ECTOPIC_SPAN[0] / (ECTOPIC_SPAN[0] - ECTOPIC_SPAN[1])
NO_BEATS = np.zeros(0, int)
# A Holter recorder can blur a spike until it is as wide as a narrow QRS. Beyond the middle one of
# these spreads, the beat head is not told that it is no beat.
SPIKE_SPREADS = (0.3, 2.2, 4.2)


class Rhythm(NamedTuple):
    """``(2, time)``: two views of it. Its beats are None if it has some that are not known."""

    views: np.ndarray
    beats: np.ndarray | None


@dataclass
class _Ventricular(Variation):
    """Its beats and rhythms are synthetic, unless PhysioNet's examples lend it real ones."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.real_beats: list[np.ndarray] = []
        self.real_rhythms: list[list[RecordedRhythm]] = []


@dataclass
class EctopicBeats(_Ventricular):
    """Earlier, ventricular beats replace a ``share`` of the usual ones, single or in pairs.

    With the probability ``p_run`` they are one run of 3 to 12 instead.
    """

    p: float = 0.2
    share: Range = (0.06, 0.3)
    p_run: float = 0.2

    def apply(self, strip: Strip, rng: Generator) -> None:
        pace = min(1.0, np.sqrt(strip.cycle / 270))
        shapes = [
            _donated(self.real_beats, len(strip.samples), round(rng.uniform(150, 270) * pace), rng)
            * (strip.height * np.exp(rng.uniform(-0.7, 1.1, strip.height.shape)))
            for _ in range(rng.choice([1, 1, 2]))
        ]
        usual, added = strip.beats, np.zeros_like(strip.samples)
        is_chosen = rng.random(max(len(usual) - 2, 0)) < log_uniform(*self.share, rng)
        if rng.random() < 0.12:  # bigeminy or trigeminy
            is_chosen = np.arange(len(is_chosen)) % rng.integers(2, 4) == 0
        most, free, run = rng.choice([1, 1, 2, 2]), 0, np.zeros(strip.length, bool)
        is_salvo = len(is_chosen) > 0 and rng.random() < self.p_run
        if is_salvo:
            is_chosen = np.arange(len(is_chosen)) == rng.integers(len(is_chosen))
        for index in np.flatnonzero(is_chosen) + 1:
            previous, beat = usual[index - 1 : index + 1]
            if previous < free or beat - previous < 140:
                continue
            first = max(previous + (beat - previous) * rng.uniform(0.55, 1), previous + 125 * pace)
            steps = rng.uniform(95, 170, rng.integers(most))
            if is_salvo:  # from 90 to 210 a minute, and seldom quite regular
                unrest = rng.uniform(0, 0.18) * rng.standard_normal(rng.integers(2, 12))
                steps = rng.uniform(103, 240) * np.exp(unrest)
            times = np.round(first + np.r_[0, np.cumsum(steps)]).astype(int)
            # The usual beats come back once the ventricles have recovered.
            later = usual[usual > max(times[-1] + 150 * pace, beat)]
            free = later[0] if len(later) else strip.length + 100
            strip.silence(beat - round(90 * pace), free - round(50 * pace), 25)
            for time in times:
                wave = shapes[rng.integers(len(shapes))]
                add_at(
                    added, time - round(wave.shape[-1] * PEAK_SHARE), wave * rng.uniform(0.8, 1.2)
                )
            kept = strip.beats[(strip.beats < beat) | (strip.beats >= free)]
            strip.beats = np.union1d(kept, times[times < strip.length])
            run |= ventricular_runs(times, np.ones(len(times), bool), strip.length)
        strip.add(added, "ventricular" if run.any() else "ectopic")
        strip.run[run] = 1


@dataclass
class VentricularRun(_Ventricular):
    """Ventricular tachycardia, flutter or fibrillation replaces two seconds or more.

    With the probability ``p_paced``, a pacemaker fires through it in vain.
    """

    p: float = 0.13
    size: Range = (0.06, 0.7)
    p_paced: float = 0.55

    def apply(self, strip: Strip, rng: Generator) -> None:
        total, choice = strip.length, rng.random()
        if (people := self.real_rhythms) and choice < 0.5:
            rhythm = _recorded(people[rng.integers(len(people))], total, rng)
        elif choice < 0.62:
            rhythm = _wide_complexes(self.real_beats, total, rng)
        else:
            rhythm = synthetic_rhythm(total, rng)
        angles = rng.uniform(0, 2 * np.pi, strip.height.shape)
        if rng.random() < 0.5:
            angles = np.round(angles * 2 / np.pi) * np.pi / 2
        leads = np.hstack([np.cos(angles), np.sin(angles)]) @ rhythm.views
        leads *= log_uniform(*self.size, rng) * strip.height / (leads.std(-1, keepdims=True) + 1e-9)

        start, stop = -total, 2 * total
        if rng.random() < 0.35:
            length = round(log_uniform(2 * FS, total, rng))
            start = int(rng.integers(total // 4 - length // 2, 3 * total // 4 - length // 2))
            stop = start + length
        outside = np.ones(total, np.float32)
        silence(outside, start, stop, 40)
        strip.silence(start, stop, 40)
        strip.add((leads * (1 - outside)).astype(np.float32), "ventricular")
        inside = outside < 0.5
        strip.run[inside] = 1
        beats = NO_BEATS if rhythm.beats is None else rhythm.beats
        strip.beats = np.union1d(strip.beats[~inside[strip.beats]], beats[inside[beats]])
        if rhythm.beats is None:
            strip.unlabelled[inside] = 1
        if rng.random() < self.p_paced:
            _pace_in_vain(strip, leads.std(-1, keepdims=True), rng)


def _pace_in_vain(strip: Strip, sizes: np.ndarray, rng: Generator) -> None:
    """Spikes through a run of ``(leads, 1)`` sizes, from a pacemaker that captures nothing."""
    narrowest, beat_like, widest = SPIKE_SPREADS
    spread, cycle = rng.uniform(narrowest, widest), rng.uniform(0.5, 1.3) * FS
    times = (np.arange(strip.length / cycle) + rng.random()) * cycle
    if rng.random() < 0.25:  # it senses the run now and then, and holds back
        times = times[rng.random(len(times)) < 0.75]
    train = spikes(strip.length, times, spread, rng) * strip.run
    # Wide spikes are lower, or noise that is scaled to them would bury the run.
    height = log_uniform(2.5, 35 / max(spread, 1) ** 0.5, rng)
    strip.add((height * np.sign(lead_sizes(strip, rng)) * sizes * train).astype(np.float32))
    if spread > beat_like:
        strip.unlabelled[strip.run > 0] = 1


def synthetic_rhythm(length: int, rng: Generator) -> Rhythm:
    """Fibrillation, flutter or a tachycardia."""
    return _fibrillation(length, rng) if rng.random() < 0.55 else _flutter(length, rng)


def _synthetic_beat(rng: Generator) -> np.ndarray:
    """Two views of a wide, notched QRS, and a T wave that points the other way."""
    time = np.arange(*ECTOPIC_SPAN)
    centres = np.array([0, *rng.uniform(-22, 28, 2), rng.uniform(75, 125)])[:, None]
    widths = np.array([rng.uniform(6, 15), *rng.uniform(4, 11, 2), rng.uniform(18, 32)])[:, None]
    sizes = rng.normal([1, 0, 0, -0.35], [0.2, 0.4, 0.4, 0.12], (2, 4))
    return sizes @ np.exp(-0.5 * ((time - centres) / widths) ** 2)


def _donated(donors: list[np.ndarray], leads: int, length: int, rng: Generator) -> np.ndarray:
    """``(leads, length)`` views of one ventricular beat, each with a range of 1."""
    is_real = donors and rng.random() < 0.8
    donor = donors[rng.integers(len(donors))] if is_real else _synthetic_beat(rng)
    wave = closed(rng.standard_normal((leads, len(donor))) @ donor)
    wave = scipy.signal.resample(wave, length, axis=-1) * scipy.signal.windows.tukey(length, 0.2)
    return wave / np.maximum(np.ptp(wave, axis=-1, keepdims=True), 1e-9)


def _recorded(episodes: list[RecordedRhythm], length: int, rng: Generator) -> Rhythm:
    weights = np.sqrt([leads.shape[-1] for _, leads in episodes])
    label, leads = episodes[rng.choice(len(episodes), p=weights / weights.sum())]
    times = np.arange(length) * np.exp(rng.uniform(-0.25, 0.25))
    first = rng.integers(max(leads.shape[-1] - round(times[-1]), 1))
    leads = leads[[0, -1], first : first + round(times[-1]) + 1]
    views = np.stack([scipy.ndimage.map_coordinates(x, [times], mode="mirror") for x in leads])
    views -= scipy.ndimage.uniform_filter1d(views, round(FS))
    return Rhythm(views, None if label == "VT" else NO_BEATS)


def _wide_complexes(donors: list[np.ndarray], length: int, rng: Generator) -> Rhythm:
    """One ventricular beat, 105 to 230 times a minute."""
    cycle = FS * 60 / rng.uniform(105, 230)
    wave = _donated(donors, 2, round(min(cycle * rng.uniform(1.2, 1.7), 240)), rng)
    intervals = cycle * (1 + rng.uniform(0, 0.06) * rng.standard_normal(round(length / cycle) + 4))
    beats, views = np.round(np.cumsum(intervals) - 2 * cycle).astype(int), np.zeros((2, length))
    for beat in beats:
        add_at(views, beat - round(wave.shape[-1] * PEAK_SHARE), wave * rng.normal(1, 0.07))
    return Rhythm(views - views.mean(-1, keepdims=True), beats[(beats >= 0) & (beats < length)])


def _flutter(length: int, rng: Generator) -> Rhythm:
    """A wave and its harmonics, more disordered when faster, that may twist as torsades do."""
    hertz = rng.uniform(2.2, 7)
    disorder = rng.uniform(0.03, 0.3) if hertz < 4 else rng.uniform(0.1, 1)
    phase = 2 * np.pi / FS * np.cumsum(hertz + disorder * drift(length, rng))
    orders = np.arange(1, 6)[:, None]
    sizes = np.r_[1, rng.normal(0, 0.4, 4) * rng.uniform(0.3, 0.8) ** np.arange(4)]
    views = sizes @ np.sin(orders * phase + rng.uniform(0, 2 * np.pi, (2, *orders.shape)))
    views *= 1 + 0.4 * disorder * drift(length, rng)
    if rng.random() < 0.2:
        views *= 0.2 + np.sin(np.arange(length) / FS * rng.uniform(0.6, 2) + [[0], [1.5]])
    return Rhythm(views, None if hertz < 4 else NO_BEATS)


def _fibrillation(length: int, rng: Generator) -> Rhythm:
    """Noise in a narrow band between 2.5 and 9 Hz, with a little around and above it."""
    octaves = np.log2(np.maximum(scipy.fft.rfftfreq(length, 1 / FS), 0.1) / rng.uniform(2.5, 9))
    width = log_uniform(0.08, 0.6, rng)
    shape = np.exp(-0.5 * (octaves / width) ** 2)
    shape += rng.uniform(0, 0.3) * np.exp(-0.5 * ((octaves - 1) / width) ** 2)
    shape += rng.uniform(0, 0.15) * np.exp(-0.5 * (octaves / 1.1) ** 2)
    views = scipy.fft.irfft(scipy.fft.rfft(rng.standard_normal((2, length))) * shape, length)
    return Rhythm(views * np.exp(rng.uniform(0, 0.4) * drift(length, rng, 400)), NO_BEATS)
