"""The shipped enhancer's verdicts, on cases that leave no room for doubt."""

import numpy as np

import dfbank
from dfbank.datasets.synthetic import synthetic_ecg, synthetic_noise

FS = 360
ECG, BEATS = synthetic_ecg(20, FS)
NOISE = 0.01 * synthetic_noise(20, FS)


def test_t_waves_three_times_the_r_wave_are_no_beats():
    lags = (np.arange(len(ECG)) - BEATS[:, None]) / FS
    x = ECG + NOISE + 3 * np.exp(-0.5 * ((lags - 0.26) / 0.05) ** 2).sum(0)
    result = dfbank.enhance(x, FS)
    np.testing.assert_allclose(result.beats, BEATS, atol=0.05 * FS)
    assert not result.ventricular_run.any()


def test_a_quiet_heart_is_trusted_and_a_mouses_is_not():
    mouse = synthetic_ecg(160, FS / 8, 70)[0]
    quiet, fast = dfbank.enhance(np.stack([ECG, mouse]) + NOISE, FS).trusted.mean(-1)
    assert quiet > 0.9
    assert fast < 0.1
