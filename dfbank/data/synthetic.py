"""A synthetic ECG and synthetic noise, for when there is no data at hand."""

import numpy as np
import scipy.signal

# P, Q, R, S and T as Gaussians: (seconds from the R peak, width in seconds, millivolts).
WAVES = (
    (-0.17, 0.025, 0.14),
    (-0.028, 0.009, -0.12),
    (0.0, 0.011, 1.1),
    (0.03, 0.01, -0.25),
    (0.26, 0.05, 0.32),
)


def synthetic_ecg(
    seconds: float, fs: float, bpm: float = 72.0, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """A sinus rhythm in mV that varies with breathing, and the samples of its R peaks.

    >>> ecg, beats = synthetic_ecg(10, 360, bpm=60)
    >>> ecg.shape, len(beats)
    ((3600,), 10)
    """
    rng = np.random.default_rng(seed)
    ecg = np.zeros(round(seconds * fs))
    cycle = 60 / bpm
    beats, peak = [], cycle / 2
    while round(peak * fs) < len(ecg):
        breath = np.sin(2 * np.pi * 0.25 * peak)
        near = np.arange(max(round((peak - 1) * fs), 0), min(round((peak + 1) * fs), len(ecg)))
        for lag, width, height in WAVES:
            stretch = np.sqrt(cycle / 0.83) if abs(lag) > 0.1 else 1.0  # the QRS keeps its width
            shape = np.exp(-0.5 * ((near / fs - peak - lag * stretch) / (width * stretch)) ** 2)
            ecg[near] += height * (1 + 0.04 * breath) * shape
        beats.append(round(peak * fs))
        peak += cycle * (1 + 0.04 * breath + 0.015 * rng.standard_normal())
    return ecg, np.array(beats, dtype=np.int64)


def synthetic_noise(seconds: float, fs: float, seed: int = 0) -> np.ndarray:
    """Wander, electrode motion and muscle noise together, with unit variance."""
    rng = np.random.default_rng(seed)
    length, settling = round(seconds * fs), round(20 * fs)
    noise = np.zeros(length)
    for low, high, share in ((0.05, 0.5, 1.0), (0.5, 4.0, 0.45), (10.0, 0.4 * fs, 0.3)):
        sections = scipy.signal.butter(2, (low, high), "bandpass", fs=fs, output="sos")
        band = scipy.signal.sosfilt(sections, rng.standard_normal(settling + length))[settling:]
        noise += share * (band - band.mean()) / band.std()
    return noise / noise.std()
