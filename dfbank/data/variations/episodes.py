"""Changes of the beat's shape that come and go, as in ischaemia or a rate-dependent block.

A model that has met only steady ECGs takes such a change for noise. Each change here maps a strip
and each beat's share of the change, from 0 to 1, to what must be added to the strip. Offsets are in
samples at 360 Hz from a beat.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.ndimage
import scipy.signal
from numpy.random import Generator

from dfbank.data.draws import Range, log_uniform
from dfbank.data.variations.strip import Strip, Variation
from dfbank.data.variations.waves import lead_sizes
from dfbank.errors import DfbankError
from dfbank.rates import FS

Change = Callable[[np.ndarray], np.ndarray]

FEWEST_BEATS = 3


@dataclass
class Episode(Variation):
    """A change of the beat's shape that sets in, slowly or at once, and passes again.

    Attributes:
        duration_s: how long it lasts. In a short window, only its start or its end may show.
        changes: those to choose from: ``st`` up or down, ``t`` waves that turn over, a longer
            ``qt`` or ``pr``, and ``qrs`` for a bundle-branch block.
    """

    p: float = 0.3
    duration_s: Range = (10.0, 180.0)
    changes: Sequence[str] = ("st", "t", "qt", "pr", "qrs")

    def __post_init__(self) -> None:
        super().__post_init__()
        self.changes = [self.changes] if isinstance(self.changes, str) else self.changes
        if not self.changes or not set(self.changes) <= set(CHANGES):
            raise DfbankError(f"changes must be some of {', '.join(CHANGES)}, not {self.changes}")

    def apply(self, strip: Strip, rng: Generator) -> None:
        """The wave ``change`` is how each beat then differs from the strip's mean beat."""
        duration = log_uniform(*self.duration_s, rng) * FS
        start = rng.uniform(-0.3 * min(strip.length, duration), 0.7 * strip.length)
        start = start if rng.random() < 0.5 else strip.length - start - duration
        if len(strip.beats) >= FEWEST_BEATS:
            change, shares = self._draw(strip, start, start + duration, rng)
            passing, steady = change(shares), shares.mean() * change(np.ones_like(shares))
            strip.add(steady.astype(np.float32), "st")
            strip.add((passing - steady).astype(np.float32), "change")

    def apply_between(self, strip: Strip, start: float, stop: float, rng: Generator) -> None:
        """From one sample of a long strip to another. The wave ``change`` is all that it adds."""
        if len(strip.beats) >= FEWEST_BEATS:
            change, shares = self._draw(strip, start, stop, rng)
            strip.add(change(shares).astype(np.float32), "change")

    def _draw(
        self, strip: Strip, start: float, stop: float, rng: Generator
    ) -> tuple[Change, np.ndarray]:
        """A change, and each beat's share of it."""
        weights = np.array([CHANGES[name][1] for name in self.changes])
        name = self.changes[rng.choice(len(weights), p=weights / weights.sum())]
        is_abrupt = rng.random() < (0.8 if name == "qrs" else 0.12)
        ramps = np.minimum(rng.uniform(2, 25, 2) * FS, (stop - start) / 2)
        rise, fall = (1, 1) if is_abrupt else ramps
        shares = np.minimum((strip.beats - start) / rise, (stop - strip.beats) / fall).clip(0, 1)
        return CHANGES[name][0](strip, rng), shares


def st_shift(strip: Strip, rng: Generator) -> Change:
    """Elevation or depression from the J point into the T wave: level, rising or falling."""
    pace = _pace(strip)
    offset, width = rng.uniform(6, 22), rng.uniform(45, 115) * pace
    wave = scipy.signal.windows.tukey(round(width), rng.uniform(0.3, 1))
    wave *= 1 + rng.uniform(-0.7, 0.7) * np.linspace(-1, 1, len(wave))
    sizes = lead_sizes(strip, rng)
    sizes = 0.15 * sizes + 0.05 * np.sign(sizes) * strip.height
    return lambda shares: sizes * strip.train(wave, strip.beats + round(offset), shares)


def t_inversion(strip: Strip, rng: Generator) -> Change:
    """The usual T wave flattens or turns over; now and then it grows instead."""
    first, last = round(rng.uniform(20, 40) * _pace(strip)), round(160 * _pace(strip))
    usual = np.median(
        strip.samples.take(strip.beats[:, None] + np.arange(first, last), -1, mode="clip"), 1
    )
    usual -= np.linspace(usual[:, 0], usual[:, -1], last - first).T
    waves = usual * scipy.signal.windows.tukey(last - first, 0.3)
    waves *= rng.uniform(-2.4, -0.8) if rng.random() < 0.85 else rng.uniform(0.5, 1.5)
    return lambda shares: np.array(
        [strip.train(wave, strip.beats + first, shares) for wave in waves]
    )


def longer_qt(strip: Strip, rng: Generator) -> Change:
    """The T wave comes up to 100 ms later."""
    end = round(np.clip(strip.cycle - 70, 80, 260))
    delay = min(rng.uniform(10, 36), 0.16 * end)
    return _delayed(strip, [18, 0.4 * end, 0.72 * end, end], [0, delay, delay, 0])


def longer_pr(strip: Strip, rng: Generator) -> Change:
    """The P wave comes up to 140 ms earlier, as far as the T wave before it leaves room."""
    start = round(np.clip(strip.cycle - 130 * _pace(strip), 90, 190))
    lead = min(rng.uniform(12, 50), 0.7 * (start - 75))
    return _delayed(strip, [-start, -70 - lead, -30 - lead, -20], [0, -lead, -lead, 0])


def bundle_branch_block(strip: Strip, rng: Generator) -> Change:
    """The QRS widens and gains a late, slurred wave, and the T wave points away from that."""
    delay = rng.uniform(3, 14)
    widen = _delayed(strip, [-14, 16 + delay, 70, 150], [0, delay, delay, 0])
    time = np.arange(-20, 170)
    late = np.exp(-0.5 * ((time - rng.uniform(6, 24)) / rng.uniform(5, 12)) ** 2)
    t_wave = np.exp(
        -0.5 * ((time - rng.uniform(80, 110) * _pace(strip)) / rng.uniform(15, 25)) ** 2
    )
    wave, sizes = late - rng.uniform(0.1, 0.5) * t_wave, 0.5 * lead_sizes(strip, rng)
    return lambda shares: widen(shares) + sizes * strip.train(wave, strip.beats + time[0], shares)


def _pace(strip: Strip) -> float:
    """How much a fast rate shortens the waves after the QRS."""
    return float(np.clip(np.sqrt(strip.cycle / 290), 0.5, 1))


def _delayed(strip: Strip, offsets: list[float], delays: list[float]) -> Change:
    """Move each beat's waves in time, by ``delays`` at ``offsets`` and linearly between them."""
    lags = np.arange(round(offsets[0]), round(offsets[-1]))
    curve = scipy.ndimage.gaussian_filter1d(np.interp(lags, offsets, delays), 3, mode="constant")

    def change(shares: np.ndarray) -> np.ndarray:
        times = np.arange(strip.length) - strip.train(curve, strip.beats + lags[0], shares)
        moved = [scipy.ndimage.map_coordinates(x, [times], mode="nearest") for x in strip.samples]
        return np.array(moved) - strip.samples

    return change


# Each with its weight in the draw.
CHANGES = {
    "st": (st_shift, 0.55),
    "t": (t_inversion, 0.15),
    "qt": (longer_qt, 0.1),
    "pr": (longer_pr, 0.1),
    "qrs": (bundle_branch_block, 0.1),
}
