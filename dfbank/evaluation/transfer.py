"""Beyond the stress benchmark: other leads and rates, and mains hum."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.signal

from dfbank.data.databases.physionet import record_path
from dfbank.data.databases.split import VALIDATION_RECORDS
from dfbank.evaluation.scores import Scores
from dfbank.evaluation.stress import SCORED_KINDS, Method
from dfbank.evaluation.windows import Windows
from dfbank.functional import add_noise
from dfbank.io.wfdb.reader import read_wfdb
from dfbank.metrics import snr
from dfbank.rates import FS, WINDOW
from dfbank.transforms.highpass import remove_wander

LUDB_FS = 500
MAINS_HZ = (49.5, 50.0, 50.5, 59.5, 60.0, 60.5)
MAINS_LEVELS_DB = (-10, 0, 10)
HARMONICS = (1.0, 0.3, 0.3)


def twelve_leads(
    method: Callable[[np.ndarray, float], np.ndarray],
    data: Path,
    windows: Windows,
) -> Scores:
    """Gain in dB at 500 Hz on LUDB's ten held-out people, with the windows' noise at 0 and 6 dB.

    Those records are used neither to train nor to select. ``method`` gets ``(..., leads, time)``.
    """
    records = [read_wfdb(record_path(data, "ludb", name)) for name in VALIDATION_RECORDS["ludb"]]
    leads = np.array([lead.samples for record in records for lead in record.channels])
    reference, turns = remove_wander(leads, LUDB_FS), np.arange(len(leads)) % len(windows.reference)
    names = [f"ludb/{name}" for name in VALIDATION_RECORDS["ludb"]]
    people, scores, every, plain = np.repeat(names, len(leads) // len(records)), Scores(), [], []
    for kind in SCORED_KINDS:
        noise = scipy.signal.resample_poly(windows.noise[kind][turns], 25, 18, -1, padtype="line")
        noisy = np.array([add_noise(reference, noise, level) for level in (0, 6)])
        before = snr(noisy, reference)
        output = method(noisy.reshape(2, len(records), -1, noisy.shape[-1]), LUDB_FS)
        gains = snr(output.reshape(noisy.shape), reference) - before
        scores.add_values(kind, people, gains.mean(0))
        every.append(gains.mean(0))
        plain.append((snr(remove_wander(noisy, LUDB_FS), reference) - before).mean(0))
    scores.add_values("score", people, np.mean(every, 0))
    return scores.add_values("over_highpass", people, np.mean(every, 0) - np.mean(plain, 0))


def mains(method: Method, windows: Windows) -> dict[str, float]:
    """By how many dB hum falls, at each SNR, for the worst of six frequencies.

    The hum has a second and a third harmonic. What is left of it is the error's part at those
    three frequencies. Every fourth window is used.
    """
    reference, row = windows.reference[::4], {}
    for level in MAINS_LEVELS_DB:
        falls = []
        for hertz in MAINS_HZ:
            noisy = _with_hum(reference, hertz, level)
            tones = (np.exp(2j * np.pi * _cycles(hertz)) * np.hanning(WINDOW)).T
            before, after = (
                np.square(np.abs((x - reference) @ tones)).sum(-1) for x in (noisy, method(noisy))
            )
            falls.append(10 * np.log10(before / after).mean())
        row[f"at_{level}_db"] = float(min(falls))
    return row


def change_under_hum(method: Method, windows: Windows) -> float:
    """By how many dB the change that hum at 0 dB makes in the output lies under the hum.

    Unlike ``mains``, this counts what the hum does at every other frequency too.
    """
    reference, margins = windows.reference[::4], []
    without = method(reference)
    for hertz in MAINS_HZ:
        noisy = _with_hum(reference, hertz, 0)
        change = method(noisy) - without
        margins.append(10 * np.log10((noisy - reference).var(-1) / change.var(-1)).mean())
    return float(min(margins))


def _cycles(hertz: float) -> np.ndarray:
    return hertz * np.arange(1, len(HARMONICS) + 1)[:, None] * (np.arange(WINDOW) / FS)


def _with_hum(reference: np.ndarray, hertz: float, level_db: float) -> np.ndarray:
    phases = np.random.default_rng(0).random((len(reference), len(HARMONICS), 1))
    return add_noise(reference, HARMONICS @ np.sin(2 * np.pi * (_cycles(hertz) + phases)), level_db)
