"""NSTDB's stress records, and records spoilt in the same way."""

import numpy as np

from dfbank.rates import FS

MINUTE = round(60 * FS)
LEVELS_DB = (-6, 0, 6, 12, 18, 24)
SOURCES = ("118", "119")
# Noise is on for two minutes and off for two. These spans hold only noise kept for testing.
NOISY_SPANS = tuple(slice(start * MINUTE, (start + 2) * MINUTE) for start in (21, 25, 29))
QUIET_SPANS = tuple(slice(start * MINUTE, (start + 2) * MINUTE) for start in (19, 23, 27))


def stress_name(source: str, level_db: int) -> str:
    """The record that adds electrode motion to an MIT-BIH record at a nominal SNR.

    >>> stress_name("118", -6), stress_name("119", 6)
    ('118e_6', '119e06')
    """
    return f"{source}e{level_db:02d}".replace("-", "_")


def qrs_height(lead: np.ndarray, beats: np.ndarray) -> float:
    """The median peak-to-peak size within 50 ms of a beat."""
    around = np.clip(beats[:, None] + np.arange(-18, 19), 0, len(lead) - 1)
    return float(np.median(np.ptp(lead[around], axis=-1)))


def bursts(
    noise: np.ndarray, on_s: float, off_s: float, height: float, level_db: float
) -> np.ndarray:
    """Noise that is off, then on, in turn, at an SNR defined much as NSTDB's nominal one is.

    The signal's power is that of a sine with the QRS's ``height``; the noise's is its typical
    variance within one second.
    """
    seconds = noise[: len(noise) // round(FS) * round(FS)].reshape(-1, round(FS))
    gain = height / np.sqrt(8) / np.median(seconds.std(-1)) * 10 ** (-level_db / 20)
    phase = np.arange(len(noise)) / FS % (on_s + off_s) - off_s
    envelope = np.clip(np.minimum(phase, on_s - phase) / 0.25, 0, 1)
    return gain * envelope * (noise - noise.mean())
