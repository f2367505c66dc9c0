import torch

from dfbank.metrics import snr
from dfbank.nn.networks.recall import BeatRecall
from dfbank.transforms.causal import CausalBank, Past

HOPS = 128
TIME = torch.arange(32.0 * HOPS)[None]
LEVEL = torch.full((1, HOPS, 1), 0.15)
SETTLED = slice(90, None)


def beats(period=291.37, width=4):
    """A heart whose beats fall between the samples, each at another fraction."""
    phase = TIME % period
    return torch.exp(-(((phase - 100) / width) ** 2)) + 0.3 * torch.exp(
        -(((phase - 200) / 20) ** 2)
    )


def recalled(estimate, noisy):
    with torch.no_grad():
        return BeatRecall(CausalBank(16, 32), 24)(torch.stack([estimate, noisy], 1), LEVEL, Past())


def snr_of(found, true, hops=SETTLED):
    return snr(found[:, hops].flatten(), true[:, hops].flatten())


def test_it_aligns_earlier_beats_to_a_fraction_of_a_sample():
    composite = recalled(beats(), beats())
    assert snr_of(composite.noisy, composite.present) > 40  # the nearest sample would give 25


def test_the_noise_falls_at_least_as_in_a_mean_of_six_beats():
    noise = 0.1 * torch.randn_like(TIME)
    composite = recalled(beats(), beats() + noise)
    assert snr_of(composite.noisy, composite.present) > snr(beats() + noise, beats()) + 7.8


def test_a_noisy_beat_counts_for_little():
    burst = torch.randn_like(TIME) * ((TIME > 2000) & (TIME < 2500))
    composite = recalled(beats(), beats() + burst)
    assert snr_of(composite.noisy, composite.present) > 30


def test_each_kind_of_beat_recalls_its_own_kind():
    x = beats(300).where(TIME // 300 % 2 == 0, -beats(300, 12))
    composite = recalled(x, x)
    assert snr_of(composite.noisy, composite.present) > 15


def test_nothing_is_recalled_into_a_flat_line():
    x = beats() * (TIME < 2620)
    assert not recalled(x, x).noisy[:, 92:].any()


def test_a_change_at_the_level_of_rounding_cannot_flip_a_choice():
    x = beats(300) + 0.02 * torch.randn_like(TIME).cumsum(-1) / 30  # many near ties
    noisy = x + 0.1 * torch.randn_like(x)
    for _ in range(5):
        nudged = recalled(x + 1e-7 * torch.randn_like(x), noisy)
        assert (nudged.noisy - recalled(x, noisy).noisy).abs().max() < 5e-3
