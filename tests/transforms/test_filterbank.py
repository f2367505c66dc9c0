import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import torch
from hypothesis import given
from hypothesis import strategies as st

from dfbank import DfbankError
from dfbank.transforms import FilterBank

TOLERANCES = [(torch.float64, 1e-10), (torch.float32, 1e-5)]


def filters_of(bank):
    return bank.filters(torch.zeros(1, dtype=torch.float64)).detach().numpy()


@pytest.mark.parametrize("hop", [32, 16, 4])
def test_analysis_is_filtering_then_downsampling(hop):
    bank, x = FilterBank(hop=hop), np.random.default_rng(0).standard_normal(333)
    subbands = bank(torch.from_numpy(x)).numpy()
    extended = np.pad(x, (64 - hop, 64), "symmetric")
    for band, taps in zip(subbands, filters_of(bank), strict=True):
        expected = scipy.signal.correlate(extended, taps, "valid")[::hop]
        np.testing.assert_allclose(band, expected[: len(band)], atol=1e-12)


@pytest.mark.parametrize("hop", [32, 8])
def test_synthesis_is_upsampling_then_filtering(hop):
    bank = FilterBank(hop=hop)
    subbands = np.random.default_rng(0).standard_normal((32, bank.frame_count(200)))
    bands = zip(filters_of(bank), subbands, strict=True)
    expected = sum(scipy.signal.upfirdn(taps, band, hop) for taps, band in bands) * hop / 32
    result = bank.inverse(torch.from_numpy(subbands), 200)
    np.testing.assert_allclose(result, expected[64 - hop :][:200], atol=1e-12)


def test_each_filter_passes_its_own_band():
    power = np.abs(np.fft.rfft(filters_of(FilterBank()), 4096)[:, :2048]) ** 2
    assert power.reshape(32, 32, 64).sum(-1).argmax(-1).tolist() == list(range(32))


def test_filters_decorrelate_an_ar1_signal():
    filters = filters_of(FilterBank())
    covariance = filters @ scipy.linalg.toeplitz(0.95 ** np.arange(64)) @ filters.T
    np.testing.assert_allclose(covariance, np.diag(np.diag(covariance)), atol=1e-12)


@pytest.mark.parametrize("size", [0, 0.1, 1, 100])
def test_any_parameters_keep_linear_phase_and_orthogonality(scramble, size):
    filters = filters_of(scramble(FilterBank(learnable=True), size))
    np.testing.assert_array_equal(filters[0::2], filters[0::2, ::-1])
    np.testing.assert_array_equal(filters[1::2], -filters[1::2, ::-1])
    np.testing.assert_allclose(filters @ filters.T, np.eye(32), atol=1e-12)
    np.testing.assert_allclose(filters[:, :32] @ filters[:, 32:].T, 0, atol=1e-12)
    assert np.allclose(filters, filters_of(FilterBank())) == (size == 0)


@pytest.mark.parametrize(("dtype", "tolerance"), TOLERANCES)
@given(length=st.integers(1, 400), hop=st.sampled_from([1, 8, 16, 32]), size=st.floats(0, 10))
def test_round_trip(dtype, tolerance, length, hop, size):
    bank = FilterBank(hop=hop, learnable=True)
    bank.filters.angles.data.normal_(0, size)
    x = torch.randn(2, 3, length, dtype=dtype)
    torch.testing.assert_close(bank.inverse(bank(x), length), x, atol=tolerance, rtol=0)


def test_precision_survives_casts_and_autocast():
    bank, x = FilterBank().float().double(), torch.randn(500, dtype=torch.float64)
    assert (bank.inverse(bank(x), 500) - x).abs().max() < 1e-12
    with torch.autocast("cpu"):
        assert (bank.inverse(bank(x.float()), 500) - x).abs().max() < 1e-5


def test_refuses_what_cannot_reconstruct():
    with pytest.raises(DfbankError, match="hop"):
        FilterBank(hop=24)
    with pytest.raises(DfbankError, match="even"):
        FilterBank(bands=31)
    with pytest.raises(DfbankError, match="shape"):
        FilterBank().inverse(torch.zeros(32, 5), 1000)
