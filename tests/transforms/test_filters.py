"""Resampling, the high-pass, sliding statistics and padding, each against SciPy or NumPy."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
import torch
from hypothesis import given
from hypothesis import strategies as st

from dfbank.transforms.framing import mirror, wrap
from dfbank.transforms.highpass import highpass
from dfbank.transforms.resample import rate_ratio, resample
from dfbank.transforms.sliding import sliding_max, sliding_mean, sliding_median, window_sums

X = np.random.default_rng(0).standard_normal((2, 1500))


@given(length=st.integers(1, 9), left=st.integers(0, 30), right=st.integers(0, 30))
def test_padding(length, left, right):
    for pad, mode in ((mirror, "symmetric"), (wrap, "wrap")):
        expected = np.pad(np.arange(length), (left, right), mode)
        np.testing.assert_array_equal(pad(torch.arange(length), left, right), expected)


@pytest.mark.parametrize(("up", "down"), [(18, 25), (36, 25), (1, 3), (36, 5), (9, 250)])
def test_resampling(up, down):
    x, most = X - X.mean(-1, keepdims=True), max(up, down)
    taps = scipy.signal.firwin(64 * most + 1, 1 / most, window=("kaiser", 10))
    expected = scipy.signal.resample_poly(x, up, down, -1, taps, "symmetric")
    result = resample(torch.from_numpy(x + 1000), Fraction(up, down))
    # Ours gives each phase a gain of exactly 1, where SciPy's differ in the sixth digit.
    np.testing.assert_allclose(result, expected + 1000, atol=1e-5, rtol=0)
    assert (resample(torch.full((500,), 0.3), Fraction(up, down)) == 0.3).all()


@pytest.mark.parametrize(("up", "down"), [(18, 25), (36, 25), (1, 3), (2, 1), (9, 250)])
@pytest.mark.parametrize("length", [1, 7, 1500])
def test_resampling_by_convolution_is_the_same_and_keeps_flat_spans_flat(
    up, down, length, monkeypatch
):
    x, ratio = torch.tensor(X[None, :, :length] + 3, requires_grad=True), Fraction(up, down)
    expected = resample(x, ratio)
    monkeypatch.setattr("dfbank.transforms.resample.FEWEST_TO_CONVOLVE", 0)
    monkeypatch.delattr("dfbank.transforms.resample._multiplied")
    with torch.autocast("cpu", torch.bfloat16):
        found = resample(x.float(), ratio)
    torch.testing.assert_close(found, expected.float(), atol=2e-5, rtol=0)
    gradients = (torch.autograd.grad(each.square().mean(), x)[0] for each in (found, expected))
    torch.testing.assert_close(*gradients, atol=1e-4, rtol=1e-4)
    stepped = resample(torch.tensor([0.3, 7.1]).repeat_interleave(3000), ratio)
    assert (stepped[-len(stepped) // 4 :] == 7.1).all()


@given(fs=st.floats(50, 10_000))
def test_any_rate_goes_there_and_back_without_drift(fs):
    ratio = rate_ratio(fs, 360)
    assert abs(fs * ratio / 360 - 1) <= 5e-4
    x = torch.sin(2 * torch.pi * 11 * torch.arange(round(6 * fs), dtype=torch.float64) / fs)
    back = resample(resample(x, ratio), 1 / ratio)[: len(x)]
    assert (back - x)[round(2 * fs) : -round(2 * fs)].abs().max() < 1e-4


def test_highpass():
    sections = scipy.signal.butter(4, 0.01, "highpass", fs=1, output="sos")
    extended = np.pad(X, ((0, 0), (1500, 1500)), "symmetric")
    expected = scipy.signal.sosfiltfilt(sections, extended)[:, 1500:-1500]
    np.testing.assert_allclose(highpass(torch.from_numpy(X), 0.01), expected, atol=1e-3)


@given(size=st.integers(1, 1500))
def test_window_sums(size):
    expected = [np.convolve(row, np.ones(size), "valid") for row in X]
    np.testing.assert_allclose(window_sums(torch.from_numpy(X), size), expected, atol=1e-10)


def test_sliding_statistics():
    x = torch.from_numpy(X)
    np.testing.assert_allclose(sliding_mean(x, 4), scipy.ndimage.uniform_filter1d(X, 9))
    np.testing.assert_array_equal(sliding_max(x, 4, 4), scipy.ndimage.maximum_filter1d(X, 9))
    medians = scipy.ndimage.median_filter(X, (1, 31))
    np.testing.assert_array_equal(sliding_median(x, 15), medians)
    between = np.interp(np.arange(1490), np.arange(0, 1500, 7), medians[0, ::7])
    np.testing.assert_allclose(sliding_median(x, 15, 7)[0, :1490], between, atol=1e-12)
