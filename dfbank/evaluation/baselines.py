"""The plain filters that methods are measured against."""

import numpy as np

from dfbank.errors import import_extra
from dfbank.rates import FS
from dfbank.transforms.highpass import remove_wander


def neurokit(x: np.ndarray, fs: float = FS) -> np.ndarray:
    """NeuroKit2's default ``ecg_clean`` on each signal. One that is all missing stays so."""
    neurokit2 = import_extra("neurokit2", "dev")

    def clean(lead: np.ndarray) -> np.ndarray:
        return lead if np.isnan(lead).all() else neurokit2.ecg_clean(lead, sampling_rate=fs)

    return np.apply_along_axis(clean, -1, x)


BASELINES = {"highpass": remove_wander, "neurokit2": neurokit}
