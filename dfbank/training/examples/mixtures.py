"""Training batches: clean strips and noise, mixed on the fly."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage
import torch
from numpy.random import Generator
from torch import Tensor
from torch.utils.data import Dataset

from dfbank.evaluation.windows import WINDOW
from dfbank.rates import FS
from dfbank.training.examples.artefacts import closed
from dfbank.training.examples.corpus import Corpus
from dfbank.training.examples.cycles import highpass_gain
from dfbank.training.examples.dropouts import LEAST_GAIN, draw_overload, drop_out
from dfbank.training.examples.hearts import ALTERNANS_SHARE, draw_heart
from dfbank.training.examples.noises import draw_leads, draw_mains
from dfbank.training.examples.recorders import digitise, draw_response
from dfbank.training.examples.spells import draw_spell
from dfbank.training.examples.strip import DETAILS, Strip
from dfbank.training.examples.waves import hurry

# Samples either side of a window in which the filters settle.
MARGIN = 504
# (share of windows, lowest SNR, highest SNR) in dB. At the top, the input is as good as clean.
LEVELS = ((0.71, -8, 14), (0.15, -22, -8), (0.09, 14, 34), (0.05, 45, 70))
# Finding beats in the heaviest noise is learned best from electrode motion, which mimics them.
HEAVY_DB = -8
HEAVY_MOTION_SHARE = 0.6
# In a pause it mimics fibrillation too.
PAUSE_MOTION_SHARE = 0.3
# A target strays this much less than the noise that is added to it, within these bounds.
QUIETER_DB = 11
STRAY_LIMITS_DB = (-20, -14)
# Every so many steps the windows are cut in four, so that short recordings work too.
SHORT_EVERY = 12
# With joint leads, this last share of a batch is cut into hearts of these sizes.
JOINT_SHARE = 0.32
LEAD_COUNTS = (2, 2, 2, 3, 4, 8, 8, 8, 12)
# A long strip has this many windows, and its noise these levels in dB while it is on.
LONG = 16
LONG_LEVELS = (-16, 14)
# The network cannot tell odd beats from even ones, so alternans is left to the second stage.
ALTERNANS_SHARE_IF_LONG = 0.35
ANIMAL_SHARE = 0.02
OVERLOAD_SHARE = 0.035
FASTEST_BPM = 290
# No heart is to be found further than this from a beat or a ventricular run.
HEART_REACH = round(2.5 * FS)


class Batch(NamedTuple):
    """``(windows, time)`` each, unless stated. All but the first three may be missing.

    Attributes:
        beats: 1 at a beat's sample, and 0 elsewhere.
        run: 1 in ventricular tachycardia, flutter or fibrillation.
        unlabelled: 1 where there are beats that ``beats`` does not mark.
        foreign: 1 where there is no human heart: none at all, or a far faster one.
        details: ``(windows, len(DETAILS), time)``, small waves that ``clean`` holds.
        peers: ``(1, n, n)``: which of the last n windows are leads of one heart.
    """

    noisy: Tensor
    clean: Tensor
    beats: Tensor
    run: Tensor | None = None
    unlabelled: Tensor | None = None
    foreign: Tensor | None = None
    details: Tensor | None = None
    peers: Tensor | None = None

    def in_windows(self) -> "Batch":
        """Long strips cut into ten-second windows."""
        size = min(WINDOW, self.clean.shape[-1])
        assert self.details is not None
        details = self.details.unflatten(-1, (-1, size)).transpose(1, 2).flatten(0, 1)
        noisy, clean, beats = (rows.reshape(-1, size) for rows in self[:3])
        return Batch(noisy, clean, beats, details=details)


@dataclass(frozen=True)
class Recipe:
    """What goes into the examples.

    Attributes:
        dropouts: the share of windows that get gaps or flat spans, or hold noise alone.
        broad_noise: add synthetic and harvested noise to NSTDB's, and devices' filters.
        quiet_targets: draw hearts from quiet recordings only.
        plain_share: the share of windows that have neither of those two after all.
        is_joint: give some hearts several leads.
        has_long: make every other batch of strips that last 160 s.
    """

    dropouts: float = 0.0
    broad_noise: bool = False
    quiet_targets: bool = False
    plain_share: float = 0.0
    is_joint: bool = False
    has_long: bool = False


class Mixtures(Dataset[Batch]):
    """Item n is the batch of step n, which depends on the seed and n alone.

    A resumed run therefore sees just what an unbroken one would.
    """

    def __init__(self, corpus: Corpus, batch_size: int, seed: int, recipe: Recipe) -> None:
        self.corpus = corpus
        self.batch_size = batch_size
        self.seed = seed
        self.recipe = recipe

    def __getitem__(self, step: int) -> Batch:
        rng = np.random.default_rng([self.seed, step])
        is_long = self.recipe.has_long and step % 2 == 1
        is_short = step % SHORT_EVERY == SHORT_EVERY - 1 and not is_long
        joint = int(self.batch_size * JOINT_SHARE) if self.recipe.is_joint and not is_short else 0
        alone = 2 * self.batch_size // LONG + 1 if is_long else self.batch_size - joint
        counts = _lead_counts(joint, rng)
        hearts = [self._mix(count, is_long, rng) for count in [1] * alone + counts]
        rows = torch.from_numpy(np.concatenate(hearts, 1))
        if is_short:
            rows = rows.reshape(len(rows), -1, WINDOW // 4)
        owners = torch.arange(len(counts)).repeat_interleave(torch.tensor(counts, dtype=torch.long))
        noisy, clean, beats, run, unlabelled, foreign = rows[:6]
        peers = (owners[:, None] == owners)[None] if joint else None
        return Batch(noisy, clean, beats, run, unlabelled, foreign, rows[6:].transpose(0, 1), peers)

    def _mix(self, leads: int, is_long: bool, rng: Generator) -> np.ndarray:
        """``(rows, leads, time)``: the rows of a ``Batch``, with each lead at unit variance."""
        _, lowest, highest = LEVELS[rng.choice(len(LEVELS), p=[share for share, *_ in LEVELS])]
        level = rng.uniform(*LONG_LEVELS) if is_long else rng.uniform(lowest, highest)
        length = WINDOW * (LONG if is_long else 1) + 2 * MARGIN
        plain_share = 0 if is_long else self.recipe.plain_share
        is_plain = plain_share > 0 and rng.random() < plain_share
        is_broad = self.recipe.broad_noise and not is_plain
        is_quiet = self.recipe.quiet_targets and not is_plain
        limit = np.clip(-level - QUIETER_DB, *STRAY_LIMITS_DB) if is_quiet else 99
        alternans = ALTERNANS_SHARE_IF_LONG if self.recipe.has_long else ALTERNANS_SHARE
        strip = draw_heart(self.corpus, leads, length, limit, rng, alternans)
        if rng.random() < ANIMAL_SHARE and not strip.run.any():
            strip = hurry(strip, int(rng.integers(2, 10)))
        is_motion = level < HEAVY_DB and rng.random() < HEAVY_MOTION_SHARE
        is_motion |= not is_long and _has_pause(strip) and rng.random() < PAUSE_MOTION_SHARE
        noise = draw_leads(self.corpus.noise, leads, length, is_broad, is_motion, rng)
        spell = draw_spell(strip, rng)[MARGIN:-MARGIN] if is_long else 1.0

        heart, highpass = scipy.fft.rfft(closed(strip.samples)), highpass_gain(length)
        if rng.random() < (0.3 if is_broad else 0.1):
            response = draw_response(length, rng)
            heart, noise = heart * response, _through(noise, response)
        clean = scipy.fft.irfft(heart * highpass)[:, MARGIN:-MARGIN]
        noise = noise[:, MARGIN:-MARGIN]
        # The ratio counts all leads together, and how much of the time the noise is on.
        noise = noise * np.sqrt(clean.var(-1).mean() / max(noise.var(-1).mean(), 0.05))
        noisy = clean + noise * spell * 10 ** (-level / 20)
        if rng.random() < 0.2:
            noisy += scipy.fft.irfft(heart * (1 - highpass))[:, MARGIN:-MARGIN]

        scale = np.maximum(clean.std(-1, keepdims=True), 1e-6)
        rows = np.zeros((6 + len(DETAILS), *clean.shape), np.float32)
        rows[0], rows[1], rows[2:6] = noisy / scale, clean / scale, _labels(strip)[:, None]
        for name, wave in strip.details.items():
            rows[6 + DETAILS.index(name)] = wave[:, MARGIN:-MARGIN] / scale
        for lead in rows.transpose(1, 0, 2):
            if rng.random() < 0.12:
                lead[0] += draw_mains(lead.shape[-1], rng) * 10 ** (rng.uniform(-20, 15) / 20)
            if is_broad:
                digitise(lead[0], lead[1], rng)
            if is_broad and not is_long and rng.random() < OVERLOAD_SHARE:
                _overload(lead, rng)
            if rng.random() < self.recipe.dropouts:
                drop_out(lead[:3], rng)
                lead[3:] *= lead[1] != 0
                lead[5] += not lead[1].any()
        return rows


def _has_pause(strip: Strip) -> bool:
    return not strip.run.any() and np.diff(np.r_[0, strip.beats, strip.length]).max() > 2.5 * FS


def _overload(lead: np.ndarray, rng: Generator) -> None:
    """Choke one lead's rows in place. Where its heart is gone, the model is to be in doubt."""
    noisy, clean, _, run, unlabelled, foreign = lead[:6]
    gain, swing = draw_overload(len(clean), rng)
    noisy[:] = gain * noisy + np.ptp(clean) * swing
    clean *= gain
    lead[6:] *= gain
    is_gone = gain < LEAST_GAIN
    run[is_gone], unlabelled[is_gone], foreign[is_gone] = 0, 1, 1


def _through(noise: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Filtered noise of the size that it had."""
    filtered = scipy.fft.irfft(scipy.fft.rfft(closed(noise)) * response)
    return filtered * noise.std() / max(filtered.std(), 1e-12)


def _lead_counts(total: int, rng: Generator) -> list[int]:
    counts: list[int] = []
    while (left := total - sum(counts)) > 0:
        counts.append(min(int(rng.choice(LEAD_COUNTS)), left))
    return counts


def _labels(strip: Strip) -> np.ndarray:
    """The window's ``beats``, ``run``, ``unlabelled`` and ``foreign``."""
    beats = np.zeros(strip.length, np.float32)
    beats[strip.beats] = 1
    labels = np.stack([beats, strip.run, strip.unlabelled, beats])[:, MARGIN:-MARGIN]
    if 60 * FS / strip.cycle > FASTEST_BPM:
        labels[0], labels[2:] = 0, 1
    else:
        labels[3] = 1 - scipy.ndimage.maximum_filter1d(labels[:2].max(0), 2 * HEART_REACH + 1)
    return labels
