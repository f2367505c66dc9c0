"""P waves at their own times, as an atrium and an AV node would place them.

Times are in samples at 360 Hz.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.ndimage
import scipy.signal
from numpy.random import Generator

from dfbank.data.draws import Range, closed, log_uniform
from dfbank.data.variations.av_rhythms import RHYTHMS, Timing
from dfbank.data.variations.episodes import bundle_branch_block
from dfbank.data.variations.strip import Strip, Variation, add_at
from dfbank.data.variations.waves import lead_sizes, spikes
from dfbank.errors import DfbankError
from dfbank.rates import FS

FEWEST_BEATS = 4
# A rhythm is steady if this share of its intervals lie within a fifth of their median.
STEADY_SHARE = 0.75
# A QRS starts at most this long before its beat, where its slope passes this share of the steepest.
EARLIEST_ONSET, ONSET_SLOPE = 44, 0.15
# The P wave is looked for in a span of this length before the QRS, after the T wave has ended.
P_SPAN = (60, 100)
P_HALF = 26
# A P wave below this share of the lead's RMS is mostly noise, so a synthetic one replaces it.
FAINTEST_P = 0.12
OWN_SIZE_SHARE = 0.3


class SinusP(NamedTuple):
    """The usual ``(leads, time)`` P wave, and how long before its beat it and the QRS start."""

    wave: np.ndarray
    start: int
    qrs_onset: int


@dataclass
class Conduction(Variation):
    """Takes the P waves out of a sinus rhythm, and lays them back in another relation to the QRS.

    The beats move too where the rhythm needs it. A strip that is irregular, faster than about 110
    a minute or holds a ventricular run is left as it is, as its P waves cannot be taken out.

    Attributes:
        size: the P wave's height over the lead's RMS. Some strips keep their own instead.
        p_wide: the probability that the escape beats of a complete block are wide.
        rhythms: those to choose from: ``complete_block``, ``wenckebach``, ``mobitz_2``, a
            ``long_pr`` of up to 450 ms, ``junctional``, ``early_atrial`` beats, and ``paced``
            ventricles whose atria keep their own rate.
    """

    p: float = 0.4
    size: Range = (0.45, 1.8)
    p_wide: float = 0.3
    rhythms: Sequence[str] = tuple(RHYTHMS)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.rhythms = [self.rhythms] if isinstance(self.rhythms, str) else self.rhythms
        if not self.rhythms or not set(self.rhythms) <= set(RHYTHMS):
            raise DfbankError(f"rhythms must be some of {', '.join(RHYTHMS)}, not {self.rhythms}")

    def apply(self, strip: Strip, rng: Generator) -> None:
        if not _is_steady(strip) or (sinus := find_p_wave(strip)) is None:
            return
        weights = np.array([RHYTHMS[name][1] for name in self.rhythms])
        name = self.rhythms[rng.choice(len(weights), p=weights / weights.sum())]
        timing = RHYTHMS[name][0](strip.beats, strip.length, rng)
        wave = self._p_wave(strip, sinus, rng)
        take_out_p_waves(strip, sinus)
        move_beats(strip, timing.beats)
        if name == "paced" or (name == "complete_block" and rng.random() < self.p_wide):
            strip.add(bundle_branch_block(strip, rng)(np.ones(len(strip.beats))))
        if name == "paced":
            times = strip.beats - sinus.qrs_onset + rng.random(len(strip.beats))
            train = spikes(strip.length, times, log_uniform(0.2, 1.8, rng), rng)
            strip.add(log_uniform(0.1, 2.0, rng) * lead_sizes(strip, rng) * train)
        strip.add(_atrial_activity(strip, timing, wave, sinus.qrs_onset, rng), "p")

    def _p_wave(self, strip: Strip, sinus: SinusP, rng: Generator) -> np.ndarray:
        """``(leads, time)`` around its peak, a little wider or narrower than it was."""
        rms = np.maximum(strip.samples.std(-1, keepdims=True), 1e-9)
        energy = scipy.ndimage.gaussian_filter1d(np.square(sinus.wave / rms).sum(0), 8)
        wave = np.pad(sinus.wave, ((0, 0), (P_HALF, P_HALF)))[:, energy.argmax() :][:, : 2 * P_HALF]
        wave = closed(wave) * scipy.signal.windows.tukey(2 * P_HALF, 0.3)
        is_faint = np.abs(wave / rms).max() < FAINTEST_P
        if is_faint:
            wave = rms * _synthetic_p_wave(len(wave), rng)
        if is_faint or rng.random() >= OWN_SIZE_SHARE:
            wave = wave * log_uniform(*self.size, rng) / np.abs(wave / rms).max()
        return scipy.signal.resample(wave, round(2 * P_HALF * rng.uniform(0.85, 1.3)), axis=-1)


def find_p_wave(strip: Strip) -> SinusP | None:
    """From the median beat. None if the T wave before it leaves too little room."""
    before = EARLIEST_ONSET + P_SPAN[1]
    beats = strip.beats[(strip.beats >= before) & (strip.beats < strip.length - 20)]
    if len(beats) < FEWEST_BEATS - 1:
        return None
    usual = np.median(strip.samples[:, beats[:, None] + np.arange(-before, 20)], 1)
    slope = np.abs(np.diff(usual / np.maximum(strip.height, 1e-9))).sum(0)
    is_flat = scipy.ndimage.maximum_filter1d(slope, 7) < ONSET_SLOPE * slope[-40:].max()
    flat_lags = np.flatnonzero(is_flat[before - 10 : before - EARLIEST_ONSET : -1])
    onset = 12 + int(flat_lags[0]) if len(flat_lags) else EARLIEST_ONSET // 2
    start = min(onset + P_SPAN[1], round(strip.cycle - _t_end(strip.cycle)), before)
    if start - onset < P_SPAN[0]:
        return None
    span = scipy.ndimage.gaussian_filter1d(usual[:, before - start : before - onset], 1.5)
    return SinusP(closed(span), start, onset)


def take_out_p_waves(strip: Strip, sinus: SinusP) -> None:
    """Subtract the usual P wave at each beat, fitted in size and timing, as some beats lack it."""
    spans = strip.beats[:, None] - sinus.start + np.arange(sinus.wave.shape[-1])
    found = closed(strip.samples.take(spans, -1, mode="clip")).swapaxes(0, 1)
    basis = np.array([sinus.wave, np.gradient(sinus.wave, axis=-1)])
    fits = found.reshape(len(found), -1) @ np.linalg.pinv(basis.reshape(2, -1))
    for start, fit in zip(spans[:, 0], fits.clip([0, -5], [1.4, 5]), strict=True):
        add_at(strip.samples, start, -np.tensordot(fit, basis, 1))


def move_beats(strip: Strip, beats: np.ndarray) -> None:
    """Put the strip's beats, in turn, at other times, by stretching what follows each T wave.

    ``beats`` may reach past either end of the strip. If they are more, the old ones repeat.
    """
    if np.array_equal(beats, strip.beats):
        return
    old = strip.beats[strip.beats >= EARLIEST_ONSET] - EARLIEST_ONSET
    lengths, new_lengths = np.resize(np.diff(old), len(beats) - 1), np.diff(beats)
    systole = np.minimum(EARLIEST_ONSET + _t_end(lengths) + 20, 0.92 * lengths)
    new_systole = np.minimum(systole * (new_lengths / lengths) ** 0.15, 0.92 * new_lengths)
    starts, new_starts = np.cumsum(lengths) - lengths, beats[:-1] - EARLIEST_ONSET
    times = np.interp(
        np.arange(strip.length),
        np.c_[new_starts, new_starts + 2 * EARLIEST_ONSET, new_starts + new_systole].ravel(),
        np.c_[starts, starts + 2 * EARLIEST_ONSET, starts + systole].ravel(),
    )
    for signal in (strip.samples, *strip.waves.values()):
        cycles = closed(signal[:, old[0] : old[-1] + 1])[:, :-1]
        signal[:] = [scipy.ndimage.map_coordinates(x, [times], mode="grid-wrap") for x in cycles]
    strip.beats = beats[(beats >= 0) & (beats < strip.length)]


def _atrial_activity(
    strip: Strip, timing: Timing, wave: np.ndarray, qrs_onset: int, rng: Generator
) -> np.ndarray:
    """``(leads, time)``. A P wave that starts outside the sinus node has another shape."""
    other = np.abs(wave).max(-1, keepdims=True) * _synthetic_p_wave(len(wave), rng)
    other = rng.choice([-1, -0.7, 0.7]) * wave if rng.random() < 0.4 else other
    total, unrest = np.zeros_like(strip.samples), rng.uniform(0.02, 0.12)
    for shape, onsets in ((wave, timing.sinus), (other, timing.ectopic)):
        for onset in onsets:
            # The wave's own onset lies about a sixth of the way into its window.
            start = round(onset - qrs_onset - shape.shape[-1] / 6)
            add_at(total, start, shape * rng.normal(1, unrest))
    return total


def _synthetic_p_wave(leads: int, rng: Generator) -> np.ndarray:
    """``(leads, time)`` with a peak of 1: the right atrium's wave, then the left one's."""
    lags = np.arange(-P_HALF, P_HALF)
    centres = rng.uniform(2, 8) * np.array([[-1], [1]])
    atria = np.exp(-0.5 * ((lags - centres) / rng.uniform(4.5, 8, (2, 1))) ** 2)
    wave = closed(rng.normal(0.6 * rng.choice([-1, 1], (leads, 1)), 0.5, (leads, 2)) @ atria)
    return wave / np.abs(wave).max()


def _t_end(cycle: np.ndarray | float) -> np.ndarray:
    """About how long after a beat its T wave ends, by Bazett's rule."""
    return 0.37 * FS * np.sqrt(np.minimum(cycle / FS, 1.4))


def _is_steady(strip: Strip) -> bool:
    intervals = np.diff(strip.beats)
    return bool(
        len(strip.beats) >= FEWEST_BEATS
        and not (strip.is_irregular or strip.run.any() or strip.unlabelled.any())
        and "atrial" not in strip.waves
        and intervals.min() > 3 * EARLIEST_ONSET
        and np.mean(np.abs(intervals / strip.cycle - 1) < 0.2) >= STEADY_SHARE
    )
