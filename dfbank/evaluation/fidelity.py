"""Fidelity probes: does a method keep what is there, and add nothing that is not?

Offsets are in samples at 360 Hz from a beat's annotation.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import scipy.signal
from numpy.lib.stride_tricks import sliding_window_view

from dfbank.evaluation.scores import Scores
from dfbank.evaluation.stress import Method
from dfbank.evaluation.windows import Windows
from dfbank.functional import add_noise
from dfbank.metrics import snr
from dfbank.rates import WINDOW

EDGE = 100
# Pairs of a window's number and a value.
Values = Iterable[tuple[int, float]]


def fidelity(method: Method, windows: Windows) -> Scores:
    """All six probes. ``method`` maps ``(windows, time)`` at 360 Hz to the same."""
    reference, mix = windows.reference, windows.noise["mix"]
    noisy = add_noise(reference, mix, 6)
    output = method(noisy)
    probes = {
        "clean_db": enumerate(snr(method(reference), reference)),
        "light_noise_db": enumerate(snr(method(add_noise(reference, mix, 24)), reference) - 24),
        "st_error_uv": _st_errors(output - reference, windows),
        "st_change_kept": _st_change_kept(method, noisy, output, windows),
        "ventricular_kept": _ventricular_kept(method, windows),
        "pause_beats_percent": _beats_in_pause(method, windows),
    }
    scores = Scores()
    for name, probe in probes.items():
        found, percentile = list(probe), 5 if name == "ventricular_kept" else None
        sources = [windows.records[window] for window, _ in found]
        scores.add_values(name, sources, [value for _, value in found], percentile)
    return scores


def _beats(windows: Windows, symbol: str) -> Iterator[tuple[int, int]]:
    for w, (beats, symbols) in enumerate(zip(windows.beats, windows.symbols, strict=True)):
        for t in beats[(symbols == symbol) & (beats > EDGE) & (beats < WINDOW - EDGE)]:
            yield w, t


def _projection(x: np.ndarray, onto: np.ndarray) -> float:
    onto = onto - onto.mean(-1, keepdims=True)
    return float((x * onto).sum() / (onto * onto).sum())


def _st_errors(error: np.ndarray, windows: Windows) -> Values:
    for w, t in _beats(windows, "N"):
        yield w, 1000 * abs(error[w, t + 36 : t + 43].mean() - error[w, t - 32 : t - 25].mean())


def _st_change_kept(
    method: Method, noisy: np.ndarray, output: np.ndarray, windows: Windows
) -> Values:
    """Each window's share, weighted by its beats, so that the mean is that of all together."""
    dips = np.zeros_like(noisy)
    for w, t in _beats(windows, "N"):
        dips[w, t + 14 : t + 72] -= 0.15 * np.hanning(58)
    waves = dips - dips.mean(-1, keepdims=True)
    change = method(noisy + dips) - output
    return enumerate((change * waves).sum(-1) / np.square(waves).sum(-1).mean())


def _ventricular_kept(method: Method, windows: Windows) -> Values:
    output = method(add_noise(windows.reference, windows.noise["em"], 6))
    for w, t in _beats(windows, "V"):
        yield w, _projection(output[w, t - 54 : t + 54], windows.reference[w, t - 54 : t + 54])


def _beats_in_pause(method: Method, windows: Windows) -> Values:
    """The noise level and the QRS height, peak to peak over 100 ms, go by the whole reference."""
    reference = windows.reference
    gate = np.ones(WINDOW)
    gate[1260:2340] -= scipy.signal.windows.tukey(1080, 0.1)
    noise = add_noise(reference, windows.noise["em"], 0) - reference
    pause = method(reference * gate + noise)[:, 1368:2232]
    swings = np.ptp(sliding_window_view(pause, 36, -1), axis=-1).max(-1)
    for w, (swing, signal, beats) in enumerate(zip(swings, reference, windows.beats, strict=True)):
        heights = [np.ptp(signal[t - 18 : t + 18]) for t in beats if EDGE < t < WINDOW - EDGE]
        if heights:
            yield w, 100.0 * (swing > np.median(heights) / 2)
