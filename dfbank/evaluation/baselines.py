"""The plain filters that methods are measured against."""

import numpy as np
import scipy.signal

from dfbank.errors import import_extra
from dfbank.rates import FS

HIGHPASS_HZ = 0.5
HIGHPASS_ORDER = 4
HIGHPASS_PADDING_S = 25 / 3


def highpass(x: np.ndarray, fs: float = FS) -> np.ndarray:
    """Zero-phase order-4 Butterworth high-pass at 0.5 Hz, with 8.3 s of even padding."""
    sections = scipy.signal.butter(HIGHPASS_ORDER, HIGHPASS_HZ, "highpass", fs=fs, output="sos")
    padding = min(round(HIGHPASS_PADDING_S * fs), x.shape[-1] - 1)
    return scipy.signal.sosfiltfilt(sections, x, padtype="even", padlen=padding)


def neurokit(x: np.ndarray, fs: float = FS) -> np.ndarray:
    """NeuroKit2's default ``ecg_clean`` on each signal."""
    neurokit2 = import_extra("neurokit2", "dev")
    return np.apply_along_axis(neurokit2.ecg_clean, -1, x, sampling_rate=fs)


BASELINES = {"highpass": highpass, "neurokit2": neurokit}
