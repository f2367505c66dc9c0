import numpy as np
import pytest
import torch

import dfbank
from dfbank.data import synthetic_ecg, synthetic_noise
from dfbank.nn import LiveEnhancer
from dfbank.nn.networks.live_guard import waves_in
from dfbank.transforms.causal import CausalBank, Past

X = torch.tensor(
    np.float32(
        [synthetic_ecg(80, 360, 70, n)[0] + 0.2 * synthetic_noise(80, 360, n) for n in (0, 1)]
    )
)


@pytest.fixture(scope="module")
def model():
    return dfbank.load("enhancer-live")


def test_steps_of_one_hop_give_the_offline_result_with_a_state_of_one_size(model):
    x, state, hops, sizes = X[:, : 32 * 200] + 3, (), [], set()
    for hop in x.split(model.hop, 1):
        (estimate, _), state = model.step(hop, state)
        hops.append(estimate.stacked())
        sizes.add(tuple(each.shape for each in state))
    late, whole = torch.cat(hops, -1)[..., model.delay :], model.estimate(x).stacked()
    torch.testing.assert_close(late[:, 0], whole[:, 0, : -model.delay], atol=1e-4, rtol=0)
    torch.testing.assert_close(late, whole[..., : -model.delay], atol=0.02, rtol=0)
    assert len(sizes) == 1


def test_it_looks_exactly_as_far_ahead_as_it_says(model):
    x, ahead, reached = X[0, :3000].double(), round(model.ahead_s * model.fs), []
    for place in (1983, 1984, 2000):
        changed = x + (torch.arange(len(x)) >= place)
        reached.append(place - int(((model(changed) - model(x)).abs() > 1e-5).nonzero()[0]))
    assert max(reached) == ahead


def test_it_has_forgotten_what_lies_beyond_its_reach(model):
    cut = 32 * 100
    first = cut + round(model.reach_s * model.fs)
    torch.testing.assert_close(
        model(X[0, cut:])[first - cut :], model(X[0])[first:], atol=1e-4, rtol=0
    )


@pytest.mark.parametrize("shape", ["spike", "notch", "burst"])
def test_the_guard_gives_back_a_removed_wave_of_any_shape_but_only_in_quiet(shape):
    time = torch.arange(32 * 112.0) - 2500
    bump = torch.exp(-((time / 14) ** 2))
    wave = 0.15 * {"spike": bump, "notch": bump * time / 8, "burst": bump * (time / 3).cos()}[shape]
    ecg = torch.tensor(synthetic_ecg(10, 360)[0][: len(time)]).float()
    bank = CausalBank(16, 32)

    def given_back(noise):
        past = Past()
        removed, kept = (bank(x.view(1, -1, 32), past) for x in (wave + noise, ecg))
        return bank.inverse(waves_in(removed, kept, past), past).flatten()[bank.lead_in :]

    quiet, wave_then = given_back(0.004 * torch.randn_like(time)), wave[: -bank.lead_in]
    assert quiet @ wave_then / (wave_then @ wave_then) > 0.95
    assert quiet[:2300].std() < 0.001
    assert not given_back(0.1 * torch.randn_like(time))[360:].any()


@pytest.mark.parametrize("hertz", [1, 2, 5])
def test_a_full_fade_keeps_a_slow_rhythm_whatever_the_network_draws(hertz, scramble):
    unsure = scramble(LiveEnhancer(32, guard=False, run_weight=1e6, learnable=False), 0.05)
    x = torch.sin(2 * torch.pi * hertz / 360 * torch.arange(7200.0))
    torch.testing.assert_close(unsure(x)[2000:-200], x[2000:-200], atol=0.02, rtol=0)


def test_the_variant_without_recall_is_smaller_and_survives_a_checkpoint(tmp_path, scramble):
    plain = scramble(LiveEnhancer(32, recall=False), 0.05)
    assert len(list(plain.parameters())) < len(list(LiveEnhancer(32).parameters()))
    dfbank.save(plain, tmp_path / "plain.safetensors")
    torch.testing.assert_close(dfbank.load(tmp_path / "plain.safetensors")(X[0]), plain(X[0]))


def test_refusals(model):
    with pytest.raises(dfbank.DfbankError, match="multiple of 32"):
        model.step(X[:, :33])
    with pytest.raises(dfbank.DfbankError, match="each lead alone"):
        dfbank.denoise(X, 360, model, joint=True)
    with pytest.raises(dfbank.DfbankError, match="cannot measure"):
        dfbank.measure(X[0], 360, model)
    with pytest.raises(dfbank.DfbankError, match="true or false"):
        LiveEnhancer(recall="no")
