"""The speed yardstick: a plain PyWavelets wavelet Wiener filter."""

import numpy as np
import pywt

LEVELS = 4


def yardstick(x: np.ndarray) -> np.ndarray:
    """Filter ``(..., time)``, with time a multiple of 16, by one median per band and signal."""

    def sigma(band: np.ndarray) -> np.ndarray:
        return np.median(np.abs(band), -1, keepdims=True) / 0.6745

    approximation, *details = pywt.swt(x, "db4", LEVELS, trim_approx=True)
    kept = [band * (np.abs(band) > 2.8 * sigma(band)) for band in details]
    _, *pilots = pywt.swt(
        pywt.iswt([approximation, *kept], "db4"), "bior1.3", LEVELS, trim_approx=True
    )
    approximation, *details = pywt.swt(x, "bior1.3", LEVELS, trim_approx=True)
    weighted = [y * u**2 / (u**2 + sigma(y) ** 2) for y, u in zip(details, pilots, strict=True)]
    return pywt.iswt([approximation, *weighted], "bior1.3")
