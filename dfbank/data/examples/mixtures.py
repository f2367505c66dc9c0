"""The examples that the shipped models learn from: varied ECGs of a corpus, in varied noise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
import scipy.ndimage
from numpy.random import Generator

from dfbank.data.corpus.corpus import Corpus
from dfbank.data.corpus.cycles import LONGEST
from dfbank.data.draws import Range, closed
from dfbank.data.examples.dropouts import LEAST_GAIN, draw_overload, drop_out
from dfbank.data.examples.excerpts import draw_ecg, draw_onset
from dfbank.data.examples.recorders import digitise, draw_response
from dfbank.data.examples.spells import draw_spell
from dfbank.data.noise.artificial import Mains
from dfbank.data.noise.presets import broad_mix, draw_in_every_lead, draw_leads, nstdb_mix
from dfbank.data.noise.recorded import TwoChannels
from dfbank.data.noise.shaping import Noise, unit
from dfbank.data.sharing import shared_between_processes
from dfbank.data.variations import default_variations
from dfbank.data.variations.episodes import Episode
from dfbank.data.variations.strip import WAVES, Strip
from dfbank.data.variations.ventricular import EctopicBeats, VentricularRun
from dfbank.data.variations.waves import hurry
from dfbank.rates import FS
from dfbank.transforms.highpass import wander_gains

# An example's signals. The labels are 1 or 0 at each sample, and ``clean`` holds the waves.
KEYS = (
    "noisy", "clean", "beats", "ventricular_run", "unlabelled", "no_ecg",
    *(f"{name}_wave" for name in WAVES),
)  # fmt: skip
# Samples either side of a window in which the filters settle.
MARGIN = 504
# (share of windows, lowest SNR, highest SNR) in dB. The last is below float32's rounding.
LEVELS = ((0.69, -8, 14), (0.14, -22, -8), (0.1, 14, 34), (0.04, 34, 60), (0.03, 200, 200))
# Those of a long strip, while its noise is on.
LONG_LEVELS = (-16, 14)
# P waves at their own times can be learned only where they show, so they often get lighter noise.
CONDUCTION_LEVELS = (2, 14)
# Finding beats in the heaviest noise is learned best from electrode motion, which mimics them.
HEAVY_DB = -8
HEAVY_MOTION_SHARE = 0.6
# In a pause it mimics fibrillation too.
PAUSE_MOTION_SHARE = 0.3
# A target's own noise is this much weaker than the noise that is added to it, within these bounds.
QUIETER_DB = 11
TARGET_NOISE_LIMITS_DB = (-20, -14)
ONSET_SHARE = 0.025
ANIMAL_SHARE = 0.02
OVERLOAD_SHARE = 0.035
FASTEST_BPM = 290
# No ECG is to be found further than this from a beat or a ventricular run.
ECG_REACH = round(2.5 * FS)


@dataclass(frozen=True)
class Mixing:
    """What goes into the examples.

    Attributes:
        dropouts: the share of windows that get gaps or flat spans, or hold noise alone.
        broad_noise: add synthetic and extracted noise to NSTDB's, and devices' filters.
        quiet_targets: draw clean ECGs from low-noise recordings only.
        plain_share: the share of windows that have neither of those two after all.
        snr_db: the range of levels, in place of ``LEVELS``.
        noise: all the noise, in place of the corpus's.
    """

    dropouts: float = 0.0
    broad_noise: bool = False
    quiet_targets: bool = False
    plain_share: float = 0.0
    snr_db: Range | None = None
    noise: Noise | None = None


@shared_between_processes
class Mixtures:
    """Draws examples at 360 Hz, whose clean side is high-passed at 0.5 Hz and has unit variance.

    In a strip of more than 20 s the noise comes in spells, and the ECG may change just then.
    """

    def __init__(
        self,
        corpus: Corpus,
        mixing: Mixing,
        variations: Sequence[Callable[[Strip, Generator], object]] | None = None,
    ) -> None:
        self.corpus, self.mixing = corpus, mixing
        self.variations = [
            _with_real_beats(each, corpus)
            for each in (default_variations() if variations is None else variations)
        ]
        self.has_rare_rhythms = variations is None or any(
            isinstance(x, VentricularRun) for x in variations
        )
        has_nstdb = "em" in corpus.noise and not mixing.noise
        self.motion = TwoChannels("em", corpus.noise["em"]) if has_nstdb else None
        self.broad_noise = mixing.noise or broad_mix(corpus.noise)
        self.plain_noise = nstdb_mix(corpus.noise) if has_nstdb else self.broad_noise

    def __call__(self, rng: Generator, samples: int, leads: int = 1) -> np.ndarray:
        """``(len(KEYS), leads, samples)``, for leads of one heart."""
        length = scipy.fft.next_fast_len(samples // 2 + MARGIN + samples % 2, real=True) * 2
        window, is_long = slice(MARGIN, MARGIN + samples), length > LONGEST
        level = rng.uniform(*self._levels(is_long, rng))
        is_plain = not is_long and rng.random() < self.mixing.plain_share
        is_broad = self.mixing.broad_noise and not is_plain
        is_quiet = self.mixing.quiet_targets and not is_plain
        limit = np.clip(-level - QUIETER_DB, *TARGET_NOISE_LIMITS_DB) if is_quiet else 99
        strip = self._ecg(leads, length, limit, rng)
        if "p" in strip.waves and not (is_long or self.mixing.snr_db) and rng.random() < 0.6:
            level = max(level, rng.uniform(*CONDUCTION_LEVELS))
        is_motion = level < HEAVY_DB and rng.random() < HEAVY_MOTION_SHARE
        is_motion |= not is_long and _has_pause(strip) and rng.random() < PAUSE_MOTION_SHARE
        if is_motion and self.motion:
            noise = draw_in_every_lead(self.motion, leads, length, rng)
        else:
            noise = draw_leads(
                self.broad_noise if is_broad else self.plain_noise, leads, length, rng
            )
        episodes = [each for each in self.variations if isinstance(each, Episode)]
        spell = draw_spell(strip, episodes, rng)[window] if is_long else 1.0

        ecg, highpass = scipy.fft.rfft(closed(strip.samples)), wander_gains(length)
        if rng.random() < (0.3 if is_broad else 0.1):
            response = draw_response(length, rng)
            ecg, noise = ecg * response, _through(noise, response)
        clean, noise = scipy.fft.irfft(ecg * highpass)[:, window], noise[:, window]
        # The ratio counts all leads together, and how much of the time the noise is on.
        noise = noise * np.sqrt(clean.var(-1).mean() / max(noise.var(-1).mean(), 0.05))
        noisy = clean + noise * spell * 10 ** (-level / 20)
        is_exact = self.mixing.snr_db is not None
        if not is_exact and rng.random() < 0.2:
            noisy += scipy.fft.irfft(ecg * (1 - highpass))[:, window]

        scale = np.maximum(clean.std(-1, keepdims=True), 1e-6)
        rows = np.zeros((len(KEYS), *clean.shape), np.float32)
        rows[0], rows[1], rows[2:6] = noisy / scale, clean / scale, labels(strip, window)[:, None]
        for name, wave in strip.waves.items():
            rows[KEYS.index(f"{name}_wave")] = wave[:, window] / scale
        for lead in rows.transpose(1, 0, 2):
            if not is_exact:
                self._spoil(lead, is_broad, is_long, rng)
            if rng.random() < self.mixing.dropouts:
                drop_out(lead[:3], rng)
                lead[3:] *= lead[1] != 0
                lead[5] += not lead[1].any()
        return rows

    def _levels(self, is_long: bool, rng: Generator) -> Range:
        if self.mixing.snr_db or is_long:
            return self.mixing.snr_db or LONG_LEVELS
        return LEVELS[rng.choice(len(LEVELS), p=[share for share, *_ in LEVELS])][1:]

    def _ecg(self, leads: int, length: int, limit_db: float, rng: Generator) -> Strip:
        is_long, onsets = length > LONGEST, self.corpus.onsets
        if (
            self.has_rare_rhythms
            and onsets
            and leads <= 2
            and not is_long
            and rng.random() < ONSET_SHARE
        ):
            return draw_onset(onsets[rng.integers(len(onsets))], leads, length, rng)
        strip = draw_ecg(self.corpus, leads, length, limit_db, rng)
        for variation in self.variations:
            if not (is_long and isinstance(variation, Episode)):  # those go by the noise's spell
                variation(strip, rng)
        if self.has_rare_rhythms and rng.random() < ANIMAL_SHARE and not strip.run.any():
            return hurry(strip, int(rng.integers(2, 10)))
        return strip

    def _spoil(self, lead: np.ndarray, is_broad: bool, is_long: bool, rng: Generator) -> None:
        """Add hum and a device's faults to one lead's rows, whatever that does to the SNR."""
        if self.mixing.noise is None and rng.random() < 0.12:
            lead[0] += unit(Mains()(lead.shape[-1], FS, rng)) * 10 ** (rng.uniform(-20, 15) / 20)
        if is_broad:
            digitise(lead[0], lead[1], rng)
        if is_broad and not is_long and rng.random() < OVERLOAD_SHARE:
            _overload(lead, rng)


def _with_real_beats(
    variation: Callable[[Strip, Generator], object], corpus: Corpus
) -> Callable[[Strip, Generator], object]:
    """The variation, drawing on the corpus's ventricular beats and rhythms if it makes such."""
    if not isinstance(variation, EctopicBeats | VentricularRun):
        return variation
    copy = replace(variation)
    copy.real_beats, copy.real_rhythms = corpus.ectopics, list(corpus.rhythms.values())
    return copy


def _has_pause(strip: Strip) -> bool:
    return not strip.run.any() and np.diff(np.r_[0, strip.beats, strip.length]).max() > 2.5 * FS


def _overload(lead: np.ndarray, rng: Generator) -> None:
    """Choke one lead's rows in place. Where its ECG is gone, the model is to say so."""
    noisy, clean, _, run, unlabelled, no_ecg = lead[:6]
    gain, swing = draw_overload(len(clean), rng)
    noisy[:] = gain * noisy + np.ptp(clean) * swing
    clean *= gain
    lead[6:] *= gain
    is_gone = gain < LEAST_GAIN
    run[is_gone], unlabelled[is_gone], no_ecg[is_gone] = 0, 1, 1


def _through(noise: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Filtered noise of the size that it had."""
    filtered = scipy.fft.irfft(scipy.fft.rfft(closed(noise)) * response)
    return filtered * noise.std() / max(filtered.std(), 1e-12)


def labels(strip: Strip, window: slice) -> np.ndarray:
    """A window's ``beats``, ``ventricular_run``, ``unlabelled`` and ``no_ecg``."""
    beats = np.zeros(strip.length, np.float32)
    beats[strip.beats] = 1
    rows = np.stack([beats, strip.run, strip.unlabelled, beats])[:, window]
    if 60 * FS / strip.cycle > FASTEST_BPM:
        rows[0], rows[2:] = 0, 1
    else:
        rows[3] = 1 - scipy.ndimage.maximum_filter1d(rows[:2].max(0), 2 * ECG_REACH + 1)
    return rows
