import numpy as np
import pytest
import scipy.signal
import torch
from hypothesis import given
from hypothesis import strategies as st

from dfbank.transforms import FilterBank
from dfbank.transforms.causal import CausalBank, CausalOctaves, OffsetFilter, Past, trailing_mean

X = torch.randn(2, 90, 32, generator=torch.Generator().manual_seed(0))
BANK = CausalBank(16, 32)


@pytest.mark.parametrize(
    "operation",
    [
        BANK,
        lambda x, past: BANK.inverse(BANK(x, past), past),
        CausalOctaves([0.01, 0.1], 32, 100),
        OffsetFilter(32, 20),
        lambda x, past: trailing_mean(x[..., :1], 7, past),
        lambda x, past: past.delay(x, 3),
    ],
)
@given(cuts=st.sets(st.integers(1, 89), max_size=12))
def test_any_cut_into_hops_gives_the_same(operation, cuts):
    parts, state = [], ()
    for part in X.tensor_split(sorted(cuts), 1):
        parts.append(operation(part, past := Past(state)))
        state = past.state
    torch.testing.assert_close(torch.cat(parts, 1), operation(X, Past()))


def test_the_bank_is_the_offline_one_and_reconstructs():
    past, x = Past(), X.flatten(1)
    subbands = BANK(X, past)
    offline = FilterBank(16, 8)(x).mT[:, :360]
    torch.testing.assert_close(subbands.flatten(1, 2)[:, 3:], offline[:, 3:])  # which mirrors
    back = BANK.inverse(subbands, past).flatten(1)
    torch.testing.assert_close(back[:, BANK.lead_in :], x[:, : -BANK.lead_in])


def test_the_octaves_sum_to_the_signal_and_the_fastest_is_a_butterworth_high_pass():
    parts = CausalOctaves([0.01, 0.1], 32, 100)(X, Past())
    torch.testing.assert_close(parts.sum(-1), X)
    expected = scipy.signal.lfilter(*scipy.signal.butter(2, 0.2, "high"), X.flatten(1))
    np.testing.assert_allclose(parts[..., -1].flatten(1), expected, atol=1e-4)


def test_the_offset_filter_removes_a_constant_and_leaves_a_heart_rate_alone():
    remove = OffsetFilter(32, 56)
    assert not remove(torch.full((1, 90, 32), 1234.567), Past()).any()
    wave = torch.sin(2 * torch.pi * 0.8 / 360 * torch.arange(32 * 90)).view(1, 90, 32)
    assert (remove(wave + 50, Past()) - wave)[:, 56:].abs().max() < 0.01
