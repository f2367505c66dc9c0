"""The stress benchmark: SNR gained on real noise."""

from collections.abc import Callable

import numpy as np

from dfbank.evaluation.windows import Windows
from dfbank.functional import add_noise
from dfbank.metrics import snr

Method = Callable[[np.ndarray], np.ndarray]

LEVELS_DB = (-6, 0, 6, 12)
SCORED_KINDS = ("bw", "em", "ma", "mix")


def gains(method: Method, windows: Windows, kind: str) -> np.ndarray:
    """SNR out minus SNR in for one kind of noise, as ``(levels, windows)``."""
    noisy = [add_noise(windows.reference, windows.noise[kind], level) for level in LEVELS_DB]
    return np.stack(
        [
            snr(method(batch), windows.reference) - level
            for batch, level in zip(noisy, LEVELS_DB, strict=True)
        ]
    )


def stress(method: Method, windows: Windows) -> dict[str, float]:
    """One row of the table: the mean gain in dB per kind of noise, and the score.

    ``method`` maps ``(windows, time)`` at 360 Hz to the same, each window on its own.
    """
    row = {kind: float(gains(method, windows, kind).mean()) for kind in SCORED_KINDS}
    row["score"] = float(np.mean(list(row.values())))
    row["white"] = float(gains(method, windows, "white").mean())
    return row
