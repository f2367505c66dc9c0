"""The ``live`` protocol: SNR gained by a stream, once it has met the heart."""

from collections.abc import Callable

import numpy as np

from dfbank.data.databases.physionet import resample
from dfbank.evaluation.field.gain import LEVELS_DB
from dfbank.evaluation.field.material import Material
from dfbank.evaluation.field.strips import FIELD_FS, STRIP
from dfbank.evaluation.scores import Scores
from dfbank.functional import add_noise
from dfbank.metrics import snr_gain
from dfbank.rates import FS

# In samples at 500 Hz: from second 5 to 9.5, and from one strip's NSTDB noise to the next one's.
SCORED, NOISE_STEP = np.s_[:, 2500:4750], 2200
# From ``(strips, time)`` and their rate: the denoised strips, and the delay in seconds.
Streamed = Callable[[np.ndarray, float], tuple[np.ndarray, float]]


def live(streamed: Streamed, material: Material, nstdb: dict[str, np.ndarray]) -> Scores:
    """The mean gain on ``field``'s noise, and on NSTDB's with its wander; and the delay."""
    clean, scores, delay_s = material.ecgs.samples, Scores(), np.nan
    noises = {"field": material.mixed_noise(len(clean)), "nstdb": _in_turn(nstdb, len(clean))}
    for name, noise in noises.items():
        gains = []
        for level in LEVELS_DB:
            output, delay_s = streamed(noisy := add_noise(clean, noise, level), FIELD_FS)
            gains.append(snr_gain(output[SCORED], clean[SCORED], noisy[SCORED]))
        scores.add_values(name, material.ecgs.sources, np.mean(gains, 0))
    return scores.add_totals({"delay_s": delay_s})


def _in_turn(records: dict[str, np.ndarray], count: int) -> np.ndarray:
    """``(count, time)`` from the first channel of each noise record in turn."""
    kinds = [resample(channels[0], FS, FIELD_FS) for channels in records.values()]
    step = min((len(kinds[0]) - STRIP) // count, NOISE_STEP)
    return np.array([kinds[row % len(kinds)][row * step :][:STRIP] for row in range(count)])
