import numpy as np
import pytest
import torch

from dfbank.data import synthetic_ecg
from dfbank.nn.networks.hum import HumCanceller

ECG = synthetic_ecg(10, 360)[0]
ECG = ECG - ECG.mean()


def cancelled(x):
    return HumCanceller().prepare(torch.from_numpy(x)[None])[0].numpy()


@pytest.mark.parametrize("hertz", [49.13, 50.0, 50.524, 59.5, 60.0, 60.02, 60.81])
def test_hum_and_its_harmonics_fall_by_30_db(hertz):
    angles = 2 * np.pi * hertz * np.arange(3600) / 360
    hum = 0.3 * (np.sin(angles + 1) + 0.3 * np.sin(2 * angles) + 0.3 * np.cos(3 * angles))
    assert (cancelled(ECG + hum) - ECG).var() < 1e-3 * hum.var()


@pytest.mark.parametrize("kind", ["heart", "metronome", "hiss", "flat"])
def test_without_hum_nothing_changes(kind):
    hiss = np.random.default_rng(0).standard_normal(3600)
    x = {"heart": ECG, "metronome": np.tile(ECG[:360], 10), "hiss": hiss, "flat": 0 * ECG}[kind]
    np.testing.assert_array_equal(cancelled(x - x.mean()), x - x.mean())
