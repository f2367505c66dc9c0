"""Changes to a strip that a cardiologist would look for. Offsets are in samples at 360 Hz."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.signal
from numpy.random import Generator

from dfbank.data.draws import Range, closed, drift, log_uniform
from dfbank.data.variations.strip import Strip, Variation
from dfbank.rates import FS

ATRIAL_BAND_HZ = (3, 12)


def lead_sizes(strip: Strip, rng: Generator) -> np.ndarray:
    """``(leads, 1)`` sizes against each lead's QRS. At times, only one lead has the wave."""
    sizes = rng.standard_normal(strip.height.shape)
    if len(sizes) > 1 and rng.random() < 0.3:
        sizes[np.arange(len(sizes)) != rng.integers(len(sizes))] = 0
    return (sizes * strip.height).astype(np.float32)


@dataclass
class STTChange(Variation):
    """Smooth waves locked to the beats: mostly ST and T changes, steady or developing."""

    p: float = 0.45
    size: float = 0.15

    def apply(self, strip: Strip, rng: Generator, shares: np.ndarray | float = 1.0) -> None:
        """Each beat gets its one of ``shares`` of the change."""
        for _ in range(rng.integers(1, 3)):
            scale = min(1.0, np.sqrt(strip.cycle / 290)) if rng.random() < 0.7 else 1.0
            offset, width, size = rng.triangular(4, 8, 70), rng.uniform(35, 110), self.size
            if rng.random() < 0.2:
                offset, width, size = rng.uniform(-80, 10), rng.uniform(12, 45), 0.07
            elif rng.random() < 0.06:  # a T wave that towers over the QRS
                offset, width, size = rng.uniform(40, 70), rng.uniform(50, 100), 1.5
            wave = scipy.signal.windows.tukey(round(width * scale), rng.uniform(0.5, 1.3))
            trend = np.linspace(
                rng.uniform(-0.5, 1) if rng.random() < 0.2 else 1, 1, len(strip.beats)
            )
            train = strip.train(
                wave, strip.beats + round(offset * scale), shares * trend[:: rng.choice([-1, 1])]
            )
            strip.add(size * lead_sizes(strip, rng) * train, "st")


@dataclass
class Alternans(Variation):
    """Every other T wave, or now and then QRS, is larger."""

    p: float = 0.14
    size: float = 0.05

    def apply(self, strip: Strip, rng: Generator) -> None:
        scale = min(1.0, np.sqrt(strip.cycle / 250))
        offset, width = rng.uniform(25, 80) * scale, rng.uniform(50, 110) * scale
        if rng.random() < 0.1:
            offset, width = -12, 25
        signs = np.resize([1, -1], len(strip.beats))
        train = strip.train(np.hanning(round(width)), strip.beats + round(offset), signs)
        sizes = lead_sizes(strip, rng)
        strip.add(self.size * (sizes + 0.3 * np.sign(sizes) * strip.height) * train, "alternans")


def watch_atrial_waves(strip: Strip) -> None:
    """Count what a rhythm with free atria has at 3 to 12 Hz before each QRS as a wave to keep."""
    hertz = scipy.fft.rfftfreq(strip.length, 1 / FS)
    between = 1 - strip.train(scipy.signal.windows.tukey(130, 0.3), strip.beats - 32, 1.0)
    between = between.clip(0)
    spectrum = scipy.fft.rfft(strip.samples * between)
    spectrum[:, (hertz < ATRIAL_BAND_HZ[0]) | (hertz > ATRIAL_BAND_HZ[1])] = 0
    strip.waves["atrial"] = scipy.fft.irfft(spectrum, strip.length) * between


@dataclass
class AtrialWaves(Variation):
    """Fibrillation at 4 to 9 Hz that drifts in rate and size, or flutter's steady sawtooth."""

    p: float = 0.02
    p_if_irregular: float = 0.4
    size: Range = (0.02, 0.18)

    def __call__(self, strip: Strip, rng: Generator) -> None:
        if rng.random() < (self.p_if_irregular if strip.is_irregular else self.p):
            self.apply(strip, rng)

    def apply(self, strip: Strip, rng: Generator) -> None:
        is_flutter = rng.random() < (0.25 if strip.is_irregular else 0.7)
        hertz, unrest = (rng.uniform(3.8, 5.8), 0.05) if is_flutter else (rng.uniform(4, 9), 1.0)
        pace = hertz + unrest * rng.uniform(0.2, 1.8) * drift(strip.length, rng, 60)
        phase = 2 * np.pi / FS * np.cumsum(pace)
        wave = np.sin(phase) + rng.uniform(-0.5, 0.5) * np.sin(2 * phase + rng.normal(0, 0.5))
        wave *= 1 + 0.35 * unrest * drift(strip.length, rng)
        size = log_uniform(*self.size, rng)
        strip.add(size * lead_sizes(strip, rng) * wave.astype(np.float32), "atrial")


def spikes(length: int, times: np.ndarray, spread: float, rng: Generator) -> np.ndarray:
    """A pacemaker's spikes of height 1 at fractional times, blurred as by a recorder's filters.

    ``spread`` is the blur's standard deviation.
    """
    cycles = scipy.fft.rfftfreq(length)
    blur = np.exp(-2 * (np.pi * cycles * spread) ** 2)
    # The recharge pulse follows, at once or after a few samples.
    recoil = rng.uniform(0, 1.1) / (1 + 2j * np.pi * cycles * log_uniform(0.5, 15, rng)) ** 2
    recoil *= np.exp(-2j * np.pi * cycles * max(rng.uniform(-4, 8), 0))
    shape = blur * (1 - recoil) * np.clip((0.5 - cycles) * 25, 0, 1)
    times = times[(times > 0) & (times < length - 1)]
    sizes = 1 + rng.uniform(0, 0.25) * rng.standard_normal(len(times))
    train = scipy.fft.irfft(sizes @ np.exp(-2j * np.pi * times[:, None] * cycles) * shape, length)
    return (train / max(np.abs(train).max(), 1e-9)).astype(np.float32)


@dataclass
class Pacing(Variation):
    """Spikes before the P wave, the QRS or both, at every beat or on demand."""

    p: float = 0.06
    size: Range = (0.3, 3.0)

    def apply(self, strip: Strip, rng: Generator) -> None:
        paced = strip.beats[rng.random(len(strip.beats)) < rng.choice([1, 1, 0.6])]
        delays = np.array([rng.uniform(10, 35), rng.uniform(55, 90)])
        for delay in delays[[[0], [0], [1], [0, 1]][rng.integers(4)]]:
            times, spread = paced - delay + rng.random(len(paced)), log_uniform(0.2, 1.8, rng)
            train = spikes(strip.length, times, spread, rng)
            strip.add(log_uniform(*self.size, rng) * lead_sizes(strip, rng) * train)


@dataclass
class BlockedBeats(Variation):
    """A ``share`` of the QRS complexes and their T waves go missing, and their P waves stay."""

    p: float = 0.04
    share: Range = (0.1, 0.4)

    def apply(self, strip: Strip, rng: Generator) -> None:
        gaps = np.diff(strip.beats, append=strip.length)
        blocked = (rng.random(len(gaps)) < rng.uniform(*self.share)) & (gaps > 170)
        for beat, gap in zip(strip.beats[blocked], gaps[blocked], strict=True):
            strip.silence(beat - 36, beat + min(200, gap - 60), 14)
        strip.beats = strip.beats[~blocked]


@dataclass
class Pause(Variation):
    """The heart stops for a while, unless the strip holds a ventricular run."""

    p: float = 0.16
    duration_s: Range = (1.0, 6.0)

    def apply(self, strip: Strip, rng: Generator) -> None:
        if strip.run.any():
            return
        length = min(round(rng.uniform(*self.duration_s) * FS), strip.length)
        start = int(rng.integers(-length // 4, strip.length - 3 * length // 4))
        ramp = int(rng.integers(20, 70))
        strip.silence(start, start + length, ramp)
        is_gone = (strip.beats >= start + ramp // 2) & (strip.beats < start + length - ramp // 2)
        strip.beats = strip.beats[~is_gone]


def hurry(strip: Strip, factor: int) -> Strip:
    """The strip ``factor`` times over and as much faster, like a small animal's heart."""
    samples = scipy.signal.resample(np.tile(closed(strip.samples), factor), strip.length, axis=-1)
    beats = (strip.beats + strip.length * np.arange(factor)[:, None]).ravel() // factor
    return Strip(samples.astype(np.float32), beats)
