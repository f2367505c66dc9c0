"""Noisy examples with targets for the measuring heads. Offsets are in samples at 360 Hz."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.signal
from numpy.random import Generator

from dfbank.data.corpus.corpus import Corpus
from dfbank.data.corpus.cycles import Cycles
from dfbank.data.corpus.marked import ANY, NONE, Delineated, N, P, Q, V, beat_targets
from dfbank.data.draws import closed, log_uniform
from dfbank.data.examples.excerpts import draw_onset, lead_weights, warp
from dfbank.data.examples.recorders import draw_response
from dfbank.data.noise.presets import broad_mix, draw_leads
from dfbank.data.noise.shaping import Noise
from dfbank.data.variations import (
    AtrialWaves,
    Conduction,
    EctopicBeats,
    Pause,
    STTChange,
    VentricularRun,
)
from dfbank.data.variations.strip import Strip, add_at
from dfbank.rates import FS
from dfbank.transforms.highpass import remove_periodic_wander

Item = TypeVar("Item")
Example = dict[str, np.ndarray]

CLEAN_SHARE = 0.25
LEVELS_DB = (-4, 16)
BPM = (30, 200)
LUDB_SHARE = 0.8
LABEL_WEIGHTS = {"mitdb": 0.45, "qtdb": 0.15, "chapman": 0.17, "ptbxl": 0.15, "cinc2015": 0.08}
ONSET_SHARE, FALSE_ALARM_SHARE = 0.07, 0.09
# A beat's label holds this far either side of it.
LABELLED = 20
# The rhythms whose beats are all normal, wherever their P waves lie.
CONDUCTION = Conduction(
    p=0.25, p_wide=0, rhythms=("complete_block", "wenckebach", "mobitz_2", "long_pr", "junctional")
)


@dataclass
class MarkedExamples:
    """Draws ``(leads, length)`` rows of one heart: ``noisy``, ``clean`` and a head's targets."""

    corpus: Corpus
    delineated: dict[str, dict[str, list[Delineated]]]
    false_alarms: list[np.ndarray]

    def with_waves(self, leads: int, length: int, rng: Generator) -> Example:
        """Its targets are ``waves``."""
        is_ludb = rng.random() < LUDB_SHARE or leads > 2
        named = self.delineated.get("ludb" if is_ludb else "qtdb") or self.delineated["ludb"]
        piece = _pick(_pick(list(named.values()), rng), rng)
        others = 1 + rng.permutation(len(piece.leads) - 1)
        chosen = np.resize(np.r_[0, others] if len(piece.leads) > 2 else rng.permutation(2), leads)
        samples, waves = _reshaped(piece, piece.leads[chosen], piece.waves[chosen], rng)
        times = _at_another_rate(piece, length, rng)
        samples = _read_at(samples, times) * rng.choice([1, -1], (leads, 1))
        waves = waves.take(np.round(times).astype(int), -1, mode="wrap")
        return self._in_noise(samples, rng) | {"waves": waves}

    def with_labels(self, leads: int, length: int, rng: Generator) -> Example:
        """Its targets are ``labels`` and ``ventricular_run``."""
        choice, labels = rng.random(), np.full(length, ANY, np.uint8)
        if leads <= 2 and self.false_alarms and choice < FALSE_ALARM_SHARE:
            alarm = _pick(self.false_alarms, rng)
            weights = lead_weights(np.arange(2), leads, rng)
            times = np.arange(length) * np.exp(rng.uniform(-0.15, 0.15))
            times += rng.random() * max(alarm.shape[-1] - 1 - times[-1], 0)
            strip = Strip(_read_at(weights @ alarm, times), np.zeros(0, int))
        elif leads <= 2 and self.corpus.events and choice > 1 - ONSET_SHARE:
            strip = draw_onset(_pick(list(self.corpus.events.values()), rng), leads, length, rng)
        else:
            strip, labels = self._labelled(leads, length, rng)
        labels[(strip.run > 0) & (labels == ANY)] = V
        targets: dict[str, np.ndarray] = {"labels": labels, "ventricular_run": strip.run}
        rows = {name: np.tile(each, (leads, 1)) for name, each in targets.items()}
        return self._in_noise(strip.samples, rng) | rows

    @cached_property
    def _noise(self) -> Noise:
        return broad_mix(self.corpus.noise)

    @cached_property
    def _variations(self) -> list[EctopicBeats | VentricularRun]:
        found = (EctopicBeats(p=0.3, p_run=0.3), VentricularRun(p=0.07, p_paced=0.15))
        for each in found:
            each.real_beats = self.corpus.ectopics
            each.real_rhythms = list(self.corpus.rhythms.values())
        return list(found)

    def _labelled(self, leads: int, length: int, rng: Generator) -> tuple[Strip, np.ndarray]:
        database, piece, targets = self._choose(leads, rng)
        quiet = np.flatnonzero(piece.noise_db <= max(-8, np.sort(piece.noise_db)[:leads].max()))
        period, span = piece.leads.shape[-1], 4 * length
        start = int(rng.integers(period))
        beats = (piece.beats + period * np.arange(span // period + 2)[:, None]).ravel() - start
        is_within = (beats >= 0) & (beats < span)
        beats, targets = beats[is_within], np.resize(targets, len(beats))[is_within]
        if piece.run.any() or rng.random() < 0.5:  # a run must stay above 100 a minute
            times = np.arange(length) * np.exp(rng.uniform(0 if piece.run.any() else -0.2, 0.2))
        else:
            times = warp(beats, length, span, rng, p_irregular=0)
        samples = _read_at(lead_weights(quiet, leads, rng) @ piece.leads[quiet], start + times)
        samples -= np.median(samples[:, ::8], -1, keepdims=True)
        strip = Strip(samples, np.searchsorted(times, beats[beats < times[-1]]), piece.is_irregular)
        strip.run[:] = piece.run.take(start + times.astype(int), mode="wrap")
        known = dict(zip(strip.beats, targets, strict=False))
        if (targets & (V | Q) == 0).all():
            CONDUCTION(strip, rng)
        if "p" in strip.waves:
            known = dict.fromkeys(strip.beats, N)
        AtrialWaves()(strip, rng)
        STTChange(p=0.3)(strip, rng)
        if database != "mitdb" or rng.random() < 0.3:
            for variation in self._variations:
                variation(strip, rng)
        Pause(p=0.03)(strip, rng)
        labels = np.full(length, ANY, np.uint8)
        for beat in strip.beats:
            labels[max(beat - LABELLED, 0) : beat + LABELLED] = known.get(beat, V)
        return strip, labels

    def _choose(self, leads: int, rng: Generator) -> tuple[str, Cycles, np.ndarray]:
        """Half of the time, the one of a few pieces that has the most ectopic beats."""
        people = {name: x for name, x in self.corpus.people.items() if name in LABEL_WEIGHTS}
        wide = [name for name, each in people.items() if len(each[0][0].leads) >= leads]
        names = wide or list(people)
        weights = np.array([LABEL_WEIGHTS[name] for name in names])
        database = names[rng.choice(len(names), p=weights / weights.sum())]
        pieces = _pick(people[database], rng)
        tried = [_pick(pieces, rng) for _ in range(min(rng.choice([1, 6]), len(pieces)))]
        targets = [beat_targets(each, database) for each in tried]
        best = int(np.argmax([min((each & (N | Q) == 0).sum(), 3) for each in targets]))
        return database, tried[best], targets[best]

    def _in_noise(self, samples: np.ndarray, rng: Generator) -> Example:
        samples, length = closed(samples.astype(np.float32)), samples.shape[-1]
        if rng.random() < 0.15:
            response = draw_response(length, rng)
            samples = scipy.fft.irfft(scipy.fft.rfft(samples) * response, length)
        clean = remove_periodic_wander(samples)
        scale = np.maximum(clean.std(-1, keepdims=True), 1e-6)
        noisy = (samples if rng.random() < 0.3 else clean) / scale
        if rng.random() >= CLEAN_SHARE:
            level = rng.uniform(*LEVELS_DB)
            noisy = noisy + draw_leads(self._noise, len(clean), length, rng) * 10 ** (-level / 20)
        return {"noisy": noisy, "clean": clean / scale}


def _pick(items: list[Item], rng: Generator) -> Item:
    return items[rng.integers(len(items))]


def _read_at(leads: np.ndarray, times: np.ndarray) -> np.ndarray:
    return np.stack([scipy.ndimage.map_coordinates(x, [times], mode="grid-wrap") for x in leads])


def _reshaped(
    piece: Delineated, samples: np.ndarray, waves: np.ndarray, rng: Generator
) -> tuple[np.ndarray, np.ndarray]:
    """With waves of other sizes and another ST level, or with fibrillation for its P waves."""
    strip = Strip(samples - np.median(samples, -1, keepdims=True), piece.marks[:, 2].astype(int))
    is_fibrillating = rng.random() < 0.1 and np.isfinite(piece.marks[:, 0]).any()
    sizes = np.exp(rng.normal(0, 0.35, 3) * (rng.random() < 0.6)) * [not is_fibrillating, 1, 1]
    shift = rng.normal(0, 0.12, strip.height.shape) * strip.height * (rng.random() < 0.25)
    rise = rng.uniform(0.2, 1)
    for p_onset, p_offset, onset, offset, _, t_offset in piece.marks:
        margin = 4 * is_fibrillating
        spans = (p_onset - margin, p_offset + margin), (onset, offset), (offset, t_offset)
        for (start, stop), size in zip(spans, sizes, strict=True):
            if 0 <= start < stop - 2 < strip.length:
                wave = strip.samples[:, int(start) : int(stop)]
                wave += (size - 1) * closed(wave)
        if t_offset > offset:
            times = np.arange(int(t_offset - offset) + 8)
            plateau = np.interp(
                times, [0, 8, rise * times[-1] * 0.6 + 9, times[-1]], [0, 1, 0.8, 0]
            )
            add_at(strip.samples, int(offset) - 8, shift * plateau)
    if is_fibrillating:
        AtrialWaves(p=0.8, size=(0.01, 0.08))(strip, rng)
        waves = np.where(waves == P, NONE, waves)
    return strip.samples, waves


def _at_another_rate(piece: Delineated, length: int, rng: Generator) -> np.ndarray:
    """Where to read each sample. The QRS keeps its width, and the QT follows the rate."""
    period, cycles = piece.leads.shape[-1], len(piece.marks)
    stretch = np.full(period, np.exp(rng.uniform(-0.2, 0.2) * (rng.random() < 0.7)))
    if rng.random() < 0.5:
        cycle = 60 * FS / log_uniform(*BPM, rng)
        pace = min(cycle / (period / cycles), 1.4)
        wide, delayed = (np.exp(rng.normal(0, each)) for each in (0.15, 0.45))
        unrest = 0.2 * (rng.random() < (0.1 if np.isfinite(piece.marks[:, 0]).any() else 0.6))
        ends = [*piece.marks[1:, 2], period]
        for (p_onset, p_offset, onset, offset, _, t_offset), end in zip(
            piece.marks, ends, strict=True
        ):
            rest = p_onset if t_offset <= p_onset else end
            part = stretch[int(onset) : int(end)]
            part *= pace**0.45
            stretch[int(onset) : int(offset)] *= wide / pace**0.45
            if p_offset < end:
                stretch[int(p_offset) : int(end)] *= delayed
            if t_offset < rest:
                between = stretch[int(t_offset) : int(rest)]
                wanted = cycle * np.exp(rng.normal(0, 0.01 + unrest)) - part.sum() + between.sum()
                between[:] = max(wanted, 2) / len(between)
    times = np.cumsum(np.tile(stretch, int(length // stretch.sum()) + 2))
    first = times[0] + rng.random() * (stretch.sum() - times[0])
    return np.interp(first + np.arange(length), times, np.arange(len(times)))
