import numpy as np
import pytest
import torch

import dfbank
from dfbank.data import synthetic_ecg
from dfbank.metrics import snr
from dfbank.transforms.highpass import remove_wander

ECG, BEATS = synthetic_ecg(9, 360)
X = ECG + 0.1 * np.random.default_rng(0).standard_normal(len(ECG))


def test_the_gain_is_equation_14_from_the_kept_spans_alone():
    layer = dfbank.load("motion-wiener")
    powers = layer.stft(torch.from_numpy(X)).abs().square().numpy()
    centres = np.minimum(layer.stft.hop * np.arange(powers.shape[1]), len(X) - 1)
    distance, kept = np.abs(centres[:, None] - BEATS).min(1), centres < 2500
    qrs = powers[:, kept & (distance <= layer.stft.hop / 2)].mean(1)
    between = powers[:, kept & (distance >= layer.stft.size / 2 + 18)].mean(1)
    expected = np.where(kept, np.clip(1 - between / qrs, 0, 1)[:, None], 1)
    assert expected.min() == 0
    samples = np.arange(len(X))
    arguments = (powers, np.isin(samples, BEATS), samples >= 2500)
    gain = layer.gain(*(torch.from_numpy(each)[None] for each in arguments))
    np.testing.assert_allclose(gain[0], expected, atol=1e-12)


def test_keeps_the_qrs_and_quietens_the_rest():
    y = dfbank.denoise(X, 360, "motion-wiener")
    rest = (BEATS[:-1, None] + np.arange(160, 200)).ravel()
    assert y[BEATS].mean() > 0.75 * remove_wander(ECG)[BEATS].mean()
    assert np.diff(y)[rest].std() < 0.3 * np.diff(X)[rest].std()


def test_without_beats_only_the_band_pass_acts():
    y = dfbank.load("motion-wiener")(torch.from_numpy(ECG), []).numpy()
    assert snr(y, remove_wander(ECG)) > 35


def test_other_methods_do_not_quietly_ignore_acceleration():
    with pytest.raises(dfbank.DfbankError, match="only motion-wiener"):
        dfbank.denoise(X, 360, "wavelet", acceleration=np.zeros((3, len(X))))
