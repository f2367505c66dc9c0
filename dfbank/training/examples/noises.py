"""Draw noise: NSTDB's, varied so that 18 minutes go a long way, and kinds that it lacks."""

import numpy as np
import scipy.fft
from numpy.random import Generator

from dfbank.datasets.split import NOISE_KINDS
from dfbank.rates import FS
from dfbank.training.examples import artefacts
from dfbank.training.examples.artefacts import closed, unit
from dfbank.training.examples.cycles import without_wander

KIND_WEIGHTS = {"em": 0.28, "ma": 0.18, "bw": 0.14, "mix": 0.32, "coloured": 0.06, "pops": 0.02}
# Harvested kinds count only where the corpus has them.
BROAD_WEIGHTS = {
    "nstdb": 0.2, "recoloured": 0.11, "handheld": 0.12, "clinic": 0.07, "ward": 0.035, "own": 1.0,
    "motion": 0.13, "gait": 0.13, "bumps": 0.08, "muscle": 0.05, "tones": 0.04,
}  # fmt: skip
SYNTHETIC = {
    each.__name__: each
    for each in (
        artefacts.motion,
        artefacts.gait,
        artefacts.bumps,
        artefacts.muscle,
        artefacts.tones,
    )
}
# How much of one electrode's noise a lead can hold: limb, augmented and chest leads differ.
ELECTRODE_SHARES = (0, 0, 1, -1, 0.5, -0.5, 1 / 3, -1 / 3, -1 / 3)
MARGIN = 120

Recorded = dict[str, np.ndarray]


def draw_leads(
    records: Recorded, leads: int, length: int, is_broad: bool, is_motion: bool, rng: Generator
) -> np.ndarray:
    """``(leads, length)`` of about unit variance in all: partly shared, and very unequal.

    ``is_motion`` asks for NSTDB's electrode motion in every lead, if ``records`` has that.
    """
    draw = draw_broad if is_broad else draw_nstdb
    if is_motion and "em" in records:
        motion = np.array([draw_excerpt(records["em"], length, rng) for _ in range(leads)])
        return (motion * np.exp(rng.normal(0, 0.3, (leads, 1)) * (leads > 1))).astype(np.float32)
    if leads == 1:
        return draw(records, length, rng)[None].astype(np.float32)
    shared = int(rng.integers(3 if leads > 2 else 2))
    shares = rng.choice(ELECTRODE_SHARES, (leads, shared)) * np.exp(rng.normal(0, 0.5, shared))
    own = np.diag(np.exp(rng.normal(-0.7, rng.uniform(0.3, 1.5), leads)))
    noise = np.hstack([shares, own]) @ [draw(records, length, rng) for _ in range(shared + leads)]
    return (noise / noise.std()).astype(np.float32)


def draw_broad(records: Recorded, length: int, rng: Generator) -> np.ndarray:
    """Noise of any kind, with up to two weaker ones, of unit variance."""
    kinds = [
        kind for kind in BROAD_WEIGHTS if kind in ("nstdb", "recoloured", *SYNTHETIC, *records)
    ]
    weights = np.array([BROAD_WEIGHTS[kind] for kind in kinds])
    kind = kinds[rng.choice(len(kinds), p=weights / weights.sum())]
    if kind in SYNTHETIC:
        noise = SYNTHETIC[kind](length, rng)
    elif kind in records:
        noise = draw_excerpt(records[kind], length, rng)
        noise = artefacts.recoloured(noise, rng) if rng.random() < 0.25 else noise
    elif not set(NOISE_KINDS) <= set(records):
        noise = artefacts.motion(length, rng)
    elif kind == "recoloured":
        noise = artefacts.recoloured(draw_nstdb(records, length, rng), rng)
    else:
        return draw_nstdb(records, length, rng)
    # Wander is easily removed, so most noise goes without: its level then counts in full.
    noise = unit(without_wander(closed(noise)) if rng.random() < 0.75 else noise)
    for _ in range(rng.choice([0, 0, 1, 1, 2])):
        weaker = SYNTHETIC[rng.choice(list(SYNTHETIC), p=[0.3, 0.1, 0.2, 0.35, 0.05])](length, rng)
        noise = noise + unit(weaker) * 10 ** rng.uniform(-1.3, -0.1)
    return unit(noise) * (_burst(length, rng) if rng.random() < 0.08 else 1)


def draw_nstdb(records: Recorded, length: int, rng: Generator) -> np.ndarray:
    """``length`` samples of noise, of unit variance while it is on."""
    kind = rng.choice(list(KIND_WEIGHTS), p=list(KIND_WEIGHTS.values()))
    if kind == "coloured":
        noise = _coloured(length, rng)
    elif kind == "pops":
        noise = _pops(length, rng) + rng.random() * draw_excerpt(records["ma"], length, rng)
    elif kind == "mix":
        shares = np.exp(rng.normal(0, 0.5, len(NOISE_KINDS)))
        noise = shares @ np.stack([draw_excerpt(records[k], length, rng) for k in NOISE_KINDS])
    else:
        noise = draw_excerpt(records[kind], length, rng)
        if rng.random() < 0.25:
            noise = noise + rng.random() * draw_excerpt(records[kind], length, rng)
    if rng.random() < 0.08:
        noise = unit(noise) + rng.uniform(0, 0.4) * _coloured(length, rng)
    noise = unit(noise)
    return noise * _burst(length, rng) if rng.random() < 0.15 else noise


def draw_mains(length: int, rng: Generator) -> np.ndarray:
    """Hum near 50 or 60 Hz with the harmonics that 360 Hz can hold, of unit variance."""
    time = np.arange(length) / FS
    hertz = rng.choice([50, 60]) + rng.uniform(-0.7, 0.7)
    sizes = np.array([1, *rng.uniform(0, 0.8, 2) ** 2]) * (hertz * np.arange(1, 4) < FS / 2)
    phases = 2 * np.pi * (hertz * np.arange(1, 4)[:, None] * time + rng.random((3, 1)))
    swell = 1 + 0.4 * rng.random() ** 2 * np.sin(rng.uniform(0, 3) * time + rng.uniform(0, 7))
    return unit(sizes @ np.sin(phases) * swell)


def draw_excerpt(record: np.ndarray, length: int, rng: Generator) -> np.ndarray:
    """An excerpt with its channels mixed, stretched, equalised and perhaps reversed."""
    size = scipy.fft.next_fast_len(length + 2 * MARGIN, real=True)
    taken = scipy.fft.next_fast_len(round(size * np.exp(rng.triangular(-0.45, 0, 0.45))))
    if record.shape[-1] <= taken:
        record = np.pad(record, ((0, 0), (0, taken)), "reflect")
    start = rng.integers(record.shape[-1] - taken)
    angle = rng.uniform(0, 2 * np.pi) if rng.random() < 0.5 else rng.integers(4) * np.pi / 2
    x = np.array([np.cos(angle), np.sin(angle)]) @ record[:, start : start + taken]
    # The FFT takes the excerpt as periodic, so its ends must meet.
    drift = x[-1] - x[0]
    spectrum = scipy.fft.rfft(x - np.linspace(x[0], x[-1], taken))
    if rng.random() < 0.5:
        octaves = np.log2(np.arange(len(spectrum)) + 1)
        spectrum *= np.interp(octaves, np.linspace(0, 11, 6), np.exp(rng.normal(0, 0.35, 6)))
    x = scipy.fft.irfft(spectrum, size) * size / taken + np.linspace(0, drift, size)
    return unit(x[MARGIN : MARGIN + length][:: rng.choice([-1, 1])])


def _coloured(length: int, rng: Generator) -> np.ndarray:
    """Gaussian noise: white, sloping, or in a band like that of muscle."""
    white = rng.standard_normal(length)
    if rng.random() < 0.45:
        return white
    hertz = np.maximum(scipy.fft.rfftfreq(length, 1 / FS), 0.1)
    if rng.random() < 0.5:
        shape = hertz ** rng.uniform(-1.2, 0.3)
    else:
        shape = np.exp(-(np.log(hertz / rng.uniform(15, 120)) ** 2) / rng.uniform(0.3, 2))
    return unit(scipy.fft.irfft(scipy.fft.rfft(white) * shape, length))


def _pops(length: int, rng: Generator) -> np.ndarray:
    """Steps that decay, as when an electrode loses and regains contact."""
    x = np.zeros(length)
    for start in rng.integers(length - 1, size=rng.integers(1, 4)):
        elapsed = np.arange(1, length - start + 1) / FS
        rise, decay = np.exp(rng.uniform(-7, -3)), np.exp(rng.uniform(-1.5, 3))
        x[start:] += rng.standard_normal() * -np.expm1(-elapsed / rise) * np.exp(-elapsed / decay)
    return unit(x)


def _burst(length: int, rng: Generator) -> np.ndarray:
    """An envelope for noise that starts, stops or both."""
    centre, half = rng.uniform(0, length), rng.uniform(0.05, 0.5) * length
    on = np.clip((half - np.abs(np.arange(length) - centre)) / rng.uniform(2, 200), 0, 1)
    return np.maximum(on, 0.3 * rng.random() ** 3)
