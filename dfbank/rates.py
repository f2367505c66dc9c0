"""Sampling rates: the one the layers work at, and the range that is accepted."""

from typing import SupportsFloat

from dfbank.errors import DfbankError

FS = 360.0
# Samples in the ten seconds on which models are trained and scored.
WINDOW = 3600
MIN_FS = 50.0
MAX_FS = 10_000.0


def check_rate(fs: SupportsFloat | None) -> float:
    """Return ``fs`` as a float, or refuse a rate that no ECG has."""
    advice = f"give it in samples per second, from {MIN_FS:g} to {MAX_FS:g} Hz"
    if fs is None:
        raise DfbankError(f"the sampling rate is missing: {advice}")
    try:
        rate = float(fs)
    except (TypeError, ValueError):
        raise DfbankError(f"the sampling rate is not a number: {advice}") from None
    if not MIN_FS <= rate <= MAX_FS:
        raise DfbankError(f"a sampling rate of {rate:g} Hz is out of range: {advice}")
    return rate
