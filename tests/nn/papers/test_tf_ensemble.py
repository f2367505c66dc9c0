"""Sayeed's variants through ``signal_average``, against NumPy written from the paper."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

import dfbank
from dfbank.metrics import snr

FS, SIZE, COUNT = 1000, 32, 24
TIME = np.arange(200) / FS
BEAT = 5 * np.exp(-(((TIME - 0.05) / 0.008) ** 2))
BEAT += 0.3 * np.sin(2 * np.pi * 250 * TIME) * np.exp(-(((TIME - 0.11) / 0.02) ** 2))
EPOCHS = BEAT + np.random.default_rng(0).standard_normal((COUNT, len(TIME)))
WINDOW = np.hanning(SIZE + 2)[1:-1]
INNER = slice(SIZE, -SIZE)


def frames(x):
    margins = [(0, 0)] * (x.ndim - 1) + [(SIZE // 2, SIZE // 2 - 1)]
    return sliding_window_view(np.pad(x, margins, "symmetric"), SIZE, -1)


def stft(x):
    return np.fft.fft(frames(x) * WINDOW)


def invert(spectrum, equation):
    pieces = np.fft.ifft(spectrum).real
    if equation == 4:
        return pieces[:, SIZE // 2] / WINDOW[SIZE // 2]
    return sum(np.roll(pieces[:, lag], lag - SIZE // 2) for lag in range(SIZE)) / WINDOW.sum()


def powers():
    mean = np.abs(stft(EPOCHS.mean(0))) ** 2
    return mean, ((np.abs(stft(EPOCHS)) ** 2).mean(0) - mean) / (COUNT - 1)


def average(method, **settings):
    return dfbank.signal_average(EPOCHS, FS, method, before_s=0.05, **settings)


@pytest.mark.parametrize(("method", "equation"), [("tf-wiener-original", 4), ("tf-wiener", 5)])
def test_estimated_weight(method, equation):
    total, noise = powers()
    signal = np.maximum(total - noise, 0)
    expected = invert(stft(EPOCHS.mean(0)) * signal / (signal + noise + 1e-300), equation)
    np.testing.assert_allclose(average(method, window_s=0.032)[INNER], expected[INNER], atol=1e-9)


def test_ideal_weight():
    signal, noise = np.abs(stft(BEAT)) ** 2, (np.abs(stft(EPOCHS - BEAT)) ** 2).mean(0) / COUNT
    expected = invert(stft(EPOCHS.mean(0)) * signal / (signal + noise + 1e-300), 5)
    result = average("tf-wiener-ideal", window_s=0.032, truth=BEAT)
    np.testing.assert_allclose(result[INNER], expected[INNER], atol=1e-9)


def test_direct_design():
    lags = np.abs(np.fft.fftfreq(SIZE, 1 / SIZE))
    total, noise = (np.fft.fft(np.fft.ifft(p) * (1 - lags / (SIZE / 2))).real for p in powers())
    response = np.maximum(1 - noise / total, 0)
    expected = np.fft.ifft(response * np.fft.fft(frames(EPOCHS.mean(0)))).real[:, SIZE // 2]
    np.testing.assert_allclose(average("tf-wiener-direct", window_s=0.032), expected, atol=1e-9)


def test_the_window_grows_along_the_ramp():
    result = average("tf-wiener-varying", windows_s=(0.016, 0.064), ramp_s=(0.02, 0.1))
    for window_s, samples in ((0.016, slice(0, 70)), (0.032, 110), (0.064, slice(150, None))):
        expected = average("tf-wiener", window_s=window_s)[samples]
        np.testing.assert_allclose(result[samples], expected, atol=1e-6)


def test_the_papers_order_and_late_potentials_above_180_hz():
    ideal, improved, plain = (
        average("tf-wiener-ideal", truth=BEAT),
        average("tf-wiener"),
        average("mean"),
    )
    assert snr(ideal, BEAT) > snr(improved, BEAT) > snr(plain, BEAT) + 2
    late = slice(85, 140)
    assert improved[late] @ BEAT[late] / (BEAT[late] @ BEAT[late]) > 0.7
