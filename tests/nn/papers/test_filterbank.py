import numpy as np
import pytest
import torch

import dfbank
from dfbank.data import synthetic_ecg
from dfbank.metrics import snr
from dfbank.transforms.highpass import remove_wander

ECG, BEATS = synthetic_ecg(30, 360, bpm=50)
X = torch.from_numpy(ECG + 0.05 * np.random.default_rng(0).standard_normal(len(ECG)))


def test_attenuates_only_the_upper_bands_outside_the_qrs():
    layer = dfbank.load("filterbank", gains=(0.5, 0.25), qrs_s=0.2)
    x = X - X[0]
    before, after = layer.bank(x).numpy(), layer.bank(layer(x, BEATS)).numpy()
    centres = 32 * np.arange(before.shape[1])
    is_qrs = np.abs(centres[:, None] - BEATS).min(1) < 36
    gains = np.where(is_qrs, 1, np.r_[1, 0.5, [0.25] * 30][:, None])
    np.testing.assert_allclose(after[:, 2:-2], (before * gains)[:, 2:-2], atol=1e-12)


def test_keeps_the_r_peaks():
    clean = dfbank.load("filterbank")(torch.from_numpy(ECG))
    np.testing.assert_allclose(clean[BEATS], ECG[BEATS], rtol=0.01)


def test_the_highpass_is_optional_and_removes_wander():
    wander = torch.from_numpy(3 + np.sin(2 * np.pi * 0.15 * np.arange(len(ECG)) / 360))
    x, inner = torch.from_numpy(ECG) + wander, slice(1500, -1500)
    assert snr(dfbank.load("filterbank")(x).numpy(), x.numpy()) > 30
    y = dfbank.load("filterbank", highpass_hz=0.5)(x).numpy()
    assert snr(y[inner], remove_wander(ECG)[inner]) > 20
    assert abs(y.mean()) < 0.01


def test_the_cutoff_learns():
    layer = dfbank.load("filterbank", learnable=True, highpass_hz=0.5)
    layer(X).square().mean().backward()
    assert layer.highpass_hz.departure.grad < 0


def test_without_beats_nothing_is_attenuated():
    torch.testing.assert_close(dfbank.load("filterbank")(X, []), X)


def test_long_after_the_last_beat_nothing_is_attenuated():
    y, late = dfbank.load("filterbank")(X, BEATS[:2]), BEATS[1] + 3 * 360
    torch.testing.assert_close(y[late + 64 :], X[late + 64 :])
    assert (y - X)[late - 200 : late - 64].abs().max() > 0.05


@pytest.mark.parametrize("name", ["filterbank", "tf-wiener"])
def test_beats_may_come_in_any_form(name):
    layer, marks = dfbank.load(name), np.isin(np.arange(len(X)), BEATS)
    expected = layer(X, BEATS)
    for beats in (BEATS.tolist(), torch.from_numpy(BEATS), marks, torch.from_numpy(marks), [BEATS]):
        assert torch.equal(layer(X, beats), expected)
    pair = layer(torch.stack([X, X]), [BEATS, BEATS[:5]])
    torch.testing.assert_close(pair, torch.stack([expected, layer(X, BEATS[:5])]))


@pytest.mark.parametrize("beats", [[-1], [len(ECG)], [1.5], [[1], [2]], torch.ones(5).bool()])
def test_refuses_beats_that_do_not_fit(beats):
    with pytest.raises(dfbank.DfbankError, match="beat"):
        dfbank.load("filterbank")(X, beats)
