"""Synthetic recordings on which to try every command without a download."""

import numpy as np

from dfbank.data.synthetic import synthetic_ecg, synthetic_noise
from dfbank.io.recording import Channel, Recording

FS = 250.0
SECONDS = 120


def sample_recordings() -> list[Recording]:
    """``noisy`` has a burst of heavy noise. ``clean`` and ``noise`` are others, to train on."""
    time = np.arange(round(SECONDS * FS)) / FS
    level = np.interp(time, (40, 42, 54, 56), (0.12, 0.6, 0.6, 0.12))
    leads = {
        "noisy": synthetic_ecg(SECONDS, FS)[0] + level * synthetic_noise(SECONDS, FS),
        "clean": synthetic_ecg(SECONDS, FS, bpm=80, seed=1)[0],
        "noise": 0.3 * synthetic_noise(SECONDS, FS, seed=1),
    }
    return [
        Recording(name, (Channel("ECG", "mV", FS, samples.round(4)),), FS)
        for name, samples in leads.items()
    ]
