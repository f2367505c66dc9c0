import numpy as np
import pytest
import torch

import dfbank
from dfbank.data import synthetic_ecg, synthetic_noise
from dfbank.nn import Denoiser
from dfbank.nn.networks.enhancer import Enhancer
from dfbank.nn.networks.peers import choose_peers
from dfbank.nn.networks.stage import Estimate
from dfbank.runtime import chunks, engine

FS = 360


def leads_of(count, seconds=4, fs=FS):
    ecg, _ = synthetic_ecg(seconds, fs)
    return np.stack([ecg + 0.1 * synthetic_noise(seconds, fs, seed) for seed in range(count)])


@pytest.fixture
def model(scramble):
    """Random weights, so that the leads do sway each other."""
    model = scramble(Enhancer(32, 32, 1, uncertainty=True, joint=True), 0.1)
    model.requires_grad_(False).network.judge.head.bias.sub_(6)  # or it would return its input
    return model


class Honest(Denoiser):
    """Takes every tall sample for a beat, and knows a lead that is negative to be noise."""

    is_joint = has_beat_head = True
    keeps_offset = False
    reach_s = 1.0

    def estimate(self, x, **_):
        x = dfbank.functional.standardise(x)[0].view_as(x)
        is_noise = (x.amin(-1, keepdim=True) < -0.9).expand_as(x)
        is_near = torch.nn.functional.max_pool1d(x.abs(), 19, 1, 9) > 0.6
        return Estimate(x, torch.where(is_near, 9.0, -9.0), torch.where(is_noise, 1.0, 0.01))


@pytest.mark.parametrize("count", [3, 18])
def test_neither_order_nor_units_matter(model, count):
    x, rng = leads_of(count), np.random.default_rng(0)
    order, units = rng.permutation(count), 10 ** rng.uniform(-3, 3, (count, 1))
    clean = dfbank.denoise(x, FS, model, joint=True)
    other = dfbank.denoise((units * (x + 5))[order], FS, model, joint=True)
    np.testing.assert_allclose(other / units[order], clean[order], atol=1e-4)
    assert np.abs(clean - dfbank.denoise(x, FS, model)).max() > 1e-3


def test_many_leads_go_in_groups_of_at_most_sixteen():
    peers = choose_peers(torch.randn(1, 33, 100))[0]
    assert peers.sum(-1).tolist() == [11] * 33
    assert len(peers.unique(dim=0)) == 3


@pytest.mark.parametrize("shape", [(-1,), (1, -1), (2, 1, -1)])
def test_one_lead_gives_what_it_gives_alone(model, shape):
    x = leads_of(1).reshape(shape)
    np.testing.assert_array_equal(
        dfbank.denoise(x, FS, model, joint=True), dfbank.denoise(x, FS, model)
    )


def test_hearts_do_not_sway_each_other(model):
    x = leads_of(4).reshape(2, 2, -1)
    both = dfbank.denoise(x, FS, model, joint=True)
    first, second = dfbank.denoise_many([x[0], x[1]], FS, model, joint=True)
    np.testing.assert_allclose(both, [first, second], atol=1e-5)


@pytest.mark.parametrize("value", [0.0, 3.0, np.nan])
def test_a_dead_lead_is_as_good_as_left_out_and_is_never_drawn(model, value):
    x = leads_of(3)
    x[1] = value
    clean = dfbank.denoise(x, FS, model, joint=True)
    without = dfbank.denoise(x[::2], FS, model, joint=True)
    np.testing.assert_allclose(clean[::2], without, atol=1e-5)
    np.testing.assert_array_equal(clean[1], 0 * x[1])


@pytest.mark.parametrize("method", ["filterbank", "enhancer-small", "enhancer-nstdb"])
@pytest.mark.parametrize("call", [dfbank.denoise, dfbank.detect_beats])
def test_a_method_that_takes_each_lead_alone_refuses(call, method):
    with pytest.raises(dfbank.DfbankError, match="takes each lead alone"):
        call(leads_of(2), FS, method, joint=True)


@pytest.mark.parametrize("name", ["enhancer", "enhancer-small"])
def test_an_enhancers_beats_and_flags_do_not_depend_on_the_chunks(name, monkeypatch):
    x = leads_of(2, 185)
    x[:, 55 * FS : 66 * FS] += [3 * synthetic_noise(11, FS, seed) for seed in (5, 6)]

    def findings():
        alone = dfbank.analyse(x[0], FS, name)
        beats = dfbank.detect_beats(x, FS, name, joint=name == "enhancer")
        return beats, alone.beats, alone.unsure, alone.ventricular_runs

    whole, counts, plan = findings(), [], chunks.plan_chunks
    monkeypatch.setattr(chunks, "LONGEST_S", 60)
    monkeypatch.setattr(engine, "plan_chunks", lambda *a: counts.append(len(plan(*a))) or plan(*a))
    np.testing.assert_equal(findings(), whole)
    assert counts == [2, 3]


def test_one_list_of_beats_follows_the_good_leads_through_gaps_and_chunks(monkeypatch):
    monkeypatch.setattr(chunks, "LONGEST_S", 60)
    ecg, beats = synthetic_ecg(140, FS)
    x = np.stack([-np.roll(ecg, 150), ecg, 1000 * ecg])
    x[1, 5000:9000] = x[2, 20_000:30_000] = np.nan
    found = dfbank.detect_beats(np.stack([x, x[::-1]]), FS, Honest(), joint=True)
    assert len(found) == 2
    for each in found:
        np.testing.assert_allclose(each, beats, atol=2)
