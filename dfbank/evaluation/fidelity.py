"""Fidelity probes: does a method keep what is there, and add nothing that is not?

Offsets are in samples at 360 Hz from a beat's annotation.
"""

from collections.abc import Iterator

import numpy as np
import scipy.signal
from numpy.lib.stride_tricks import sliding_window_view

from dfbank.evaluation.stress import Method
from dfbank.evaluation.windows import Windows
from dfbank.functional import add_noise
from dfbank.metrics import snr
from dfbank.rates import WINDOW

EDGE = 100


def fidelity(method: Method, windows: Windows) -> dict[str, float]:
    """All six probes. ``method`` maps ``(windows, time)`` at 360 Hz to the same."""
    reference, mix = windows.reference, windows.noise["mix"]
    noisy = add_noise(reference, mix, 6)
    output = method(noisy)
    return {
        "clean_db": float(snr(method(reference), reference).mean()),
        "light_noise_db": float(snr(method(add_noise(reference, mix, 24)), reference).mean() - 24),
        "st_error_uv": _st_error(output - reference, windows),
        "st_change_kept": _st_change_kept(method, noisy, output, windows),
        "ventricular_kept": _ventricular_kept(method, windows),
        "pause_beats_percent": _beats_in_pause(method, windows),
    }


def _beats(windows: Windows, symbol: str) -> Iterator[tuple[int, int]]:
    for w, (beats, symbols) in enumerate(zip(windows.beats, windows.symbols, strict=True)):
        for t in beats[(symbols == symbol) & (beats > EDGE) & (beats < WINDOW - EDGE)]:
            yield w, t


def _projection(x: np.ndarray, onto: np.ndarray) -> float:
    onto = onto - onto.mean(-1, keepdims=True)
    return float((x * onto).sum() / (onto * onto).sum())


def _st_error(error: np.ndarray, windows: Windows) -> float:
    shifts = [
        error[w, t + 36 : t + 43].mean() - error[w, t - 32 : t - 25].mean()
        for w, t in _beats(windows, "N")
    ]
    return float(1000 * np.abs(shifts).mean())


def _st_change_kept(
    method: Method, noisy: np.ndarray, output: np.ndarray, windows: Windows
) -> float:
    dips = np.zeros_like(noisy)
    for w, t in _beats(windows, "N"):
        dips[w, t + 14 : t + 72] -= 0.15 * np.hanning(58)
    return _projection(method(noisy + dips) - output, dips)


def _ventricular_kept(method: Method, windows: Windows) -> float:
    output = method(add_noise(windows.reference, windows.noise["em"], 6))
    kept = [
        _projection(output[w, t - 54 : t + 54], windows.reference[w, t - 54 : t + 54])
        for w, t in _beats(windows, "V")
    ]
    return float(np.percentile(kept, 5)) if kept else float("nan")


def _beats_in_pause(method: Method, windows: Windows) -> float:
    """The noise level and the QRS height, peak to peak over 100 ms, go by the whole reference."""
    reference = windows.reference
    gate = np.ones(WINDOW)
    gate[1260:2340] -= scipy.signal.windows.tukey(1080, 0.1)
    noise = add_noise(reference, windows.noise["em"], 0) - reference
    pause = method(reference * gate + noise)[:, 1368:2232]
    swings = np.ptp(sliding_window_view(pause, 36, -1), axis=-1).max(-1)
    invented = []
    for swing, signal, beats in zip(swings, reference, windows.beats, strict=True):
        heights = [np.ptp(signal[t - 18 : t + 18]) for t in beats if EDGE < t < WINDOW - EDGE]
        if heights:
            invented.append(swing > np.median(heights) / 2)
    return float(100 * np.mean(invented))
