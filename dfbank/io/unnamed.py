"""Tell ECG from other signals among channels that nothing names, by their samples."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from dfbank.io import units
from dfbank.io.lazy import BLOCK, Samples, pieces
from dfbank.io.plausibility import only_counts

# An ECG's slope has at least this kurtosis, and this many times that of an accelerometer's.
PEAKED, MORE_PEAKED = 8.0, 2.0
# In samples. Noise hides the peaks of the finest slope, and averages out of a coarser one.
SCALES = (1, 3, 8)
# Channels whose swings differ this many times are of different kinds.
OTHER_SIZE = 30.0
LOOKED_AT = 2**13
# The median of gravity's direction is at least this share of its usual magnitude.
STEADY_SHARE = 0.6


def likely_leads(channels: Mapping[int, Samples]) -> list[int]:
    """Their keys, less those of constants, counts and three in a row that measure gravity."""
    if len(channels) < 2:
        return list(channels)
    keys = [key for key, samples in channels.items() if not _is_constant(samples)] or [*channels]
    keys = [key for key in keys if not only_counts(channels[key])] or keys
    for first in reversed(range(len(keys) - 2) if len(keys) > 3 else ()):
        axes, rest = keys[first : first + 3], keys[:first] + keys[first + 3 :]
        if _is_acceleration([channels[key] for key in axes], (channels[key] for key in rest)):
            return rest
    return keys


def gravity(axes: Sequence[Samples], most: int = BLOCK) -> float | None:
    """The units in one g, if the axes' usual magnitude is about that in a known unit."""
    sizes = np.linalg.norm(_reported(axes, most), axis=0)
    usual = np.median(sizes) if len(sizes) else 0
    return next((size for size in units.UNITS_PER_G.values() if 0.7 < usual / size < 2), None)


def _reported(axes: Sequence[Samples], most: int) -> np.ndarray:
    """``(3, time)``. A board that reports acceleration less often fills the rest with zeros."""
    rows = np.array([axis[: min(most, *map(len, axes))] for axis in axes])
    return rows[:, np.isfinite(rows).all(0) & rows.any(0)]


def _is_constant(samples: Samples) -> bool:
    low, high = np.nan, np.nan
    for block in pieces(samples, LOOKED_AT):
        low, high = np.fmin(low, np.fmin.reduce(block)), np.fmax(high, np.fmax.reduce(block))
        if low < high:
            return False
    return bool(low == high)


def _is_acceleration(axes: Sequence[Samples], others: Iterable[Samples]) -> bool:
    """Leads on an offset can have gravity's magnitude too, so it must be unlike them."""
    if not gravity(axes, LOOKED_AT):
        return False
    rows = _reported(axes, LOOKED_AT)
    usual = np.median(np.linalg.norm(rows, axis=0))
    if np.linalg.norm(np.median(rows, 1)) < STEADY_SHARE * usual:
        return False  # gravity is a steady pull, and leads swing about zero
    own = np.array([_shape(axis) for axis in rows])
    rest = np.array([_shape(each[:LOOKED_AT]) for each in others])
    is_blunt = rest[:, 1].max() > max(PEAKED, MORE_PEAKED * own[:, 1].max())
    return bool(is_blunt or np.median(rest[:, 0]) > OTHER_SIZE * own[:, 0].max())


def _shape(samples: np.ndarray) -> tuple[float, float]:
    """The standard deviation, and the highest kurtosis of the slope at any of ``SCALES``."""
    samples = samples[np.isfinite(samples)]
    if len(samples) < 2:
        return 0.0, 0.0
    slopes = (np.convolve(samples - samples[0], np.repeat([1, -1], n), "valid") for n in SCALES)
    return float(samples.std()), max(map(_kurtosis, slopes))


def _kurtosis(x: np.ndarray) -> float:
    if not x.any():
        return 0.0
    x = x / np.abs(x).max()
    return float(np.mean(x**4) / np.mean(x**2) ** 2)
