import numpy as np
import pytest
import scipy.signal
import torch
from hypothesis import given
from hypothesis import strategies as st

from dfbank import DfbankError
from dfbank.transforms import STFT

INVERSIONS = ["centre", "sum", "least-squares"]


def test_matches_scipy():
    x = np.random.default_rng(0).standard_normal(101)
    window = scipy.signal.windows.hann(18)[1:-1]
    oracle = scipy.signal.ShortTimeFFT(window, 4, 1, phase_shift=None)
    expected = oracle.stft(np.pad(x, 16, "symmetric"), 4, 4 + 26)
    np.testing.assert_allclose(STFT(16, 4)(torch.from_numpy(x)), expected, atol=1e-12)


def test_inversions_are_the_papers_sums():
    size, length, rng = 8, 40, np.random.default_rng(0)
    stft, window = STFT(size, 1), scipy.signal.windows.hann(size + 2)[1:-1]
    weighted = stft(torch.from_numpy(rng.standard_normal(length))).numpy() * rng.random((5, length))
    full = np.vstack([weighted, weighted[-2:0:-1].conj()])

    def over_frequency(frame, t):
        lag = t - frame + size // 2
        return (full[:, frame] * np.exp(2j * np.pi * np.arange(size) * lag / size)).mean().real

    results = [stft.inverse(torch.from_numpy(weighted), length, name) for name in INVERSIONS]
    for t in range(size, length - size):
        terms = np.array([over_frequency(t + size // 2 - lag, t) for lag in range(size)])
        expected = [
            over_frequency(t, t) / window[size // 2],
            terms.sum() / window.sum(),
            terms @ window / (window @ window),
        ]
        np.testing.assert_allclose([result[t] for result in results], expected, atol=1e-12)


@pytest.mark.parametrize("inversion", INVERSIONS)
@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-10), (torch.float32, 1e-5)])
@given(length=st.integers(1, 300), size=st.integers(2, 70), data=st.data())
def test_round_trip_with_any_window(inversion, dtype, tolerance, length, size, data):
    stft = STFT(size, data.draw(st.integers(1, size // 2)), learnable=True)
    stft.shape.data.normal_(0, data.draw(st.sampled_from([0, 3])))
    x = torch.randn(2, 3, length, dtype=dtype)
    torch.testing.assert_close(stft.inverse(stft(x), length, inversion), x, atol=tolerance, rtol=0)


def test_refuses_bad_settings():
    with pytest.raises(DfbankError, match="hop"):
        STFT(16, 9)
    with pytest.raises(DfbankError, match="least-squares"):
        STFT().inverse(STFT()(torch.zeros(9)), 9, "best")
