"""The stress benchmark: SNR gained on real noise."""

from collections.abc import Callable

import numpy as np

from dfbank.evaluation.scores import Scores
from dfbank.evaluation.windows import Windows
from dfbank.functional import add_noise

Method = Callable[[np.ndarray], np.ndarray]

LEVELS_DB = (-6, 0, 6, 12)
SCORED_KINDS = ("bw", "em", "ma", "mix")


def stress(method: Method, windows: Windows) -> Scores:
    """The gain in dB for each window, kind of noise and level. White noise is not scored.

    ``method`` maps ``(windows, time)`` at 360 Hz to the same, each window on its own.
    """
    clean, scores = windows.reference, Scores()
    for kind in (*SCORED_KINDS, "white"):
        for level in LEVELS_DB:
            output = method(noisy := add_noise(clean, windows.noise[kind], level))
            scores.add_gains(windows.records, clean, noisy, output, kind, level, kind != "white")
    return scores
