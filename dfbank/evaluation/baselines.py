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
    """NeuroKit2's default ``ecg_clean`` on each signal. One that is all missing stays so."""
    neurokit2 = import_extra("neurokit2", "dev")

    def clean(lead: np.ndarray) -> np.ndarray:
        return lead if np.isnan(lead).all() else neurokit2.ecg_clean(lead, sampling_rate=fs)

    return np.apply_along_axis(clean, -1, x)


BASELINES = {"highpass": highpass, "neurokit2": neurokit}
