from dataclasses import replace

import numpy as np
import pytest
import torch

from dfbank.datasets.physionet import Annotated
from dfbank.datasets.synthetic import synthetic_ecg, synthetic_noise
from dfbank.training.examples import mixtures, waves
from dfbank.training.examples.corpus import Corpus
from dfbank.training.examples.cycles import cut_cycles
from dfbank.training.examples.dropouts import LEAST_GAIN
from dfbank.training.examples.hearts import draw_heart
from dfbank.training.examples.mixtures import Batch, Mixtures, Recipe
from dfbank.training.examples.strip import DETAILS, Strip

FIELD = Recipe(0.06, broad_noise=True, quiet_targets=True, is_joint=True)


def person(seed, hiss=0.0):
    ecg, beats = synthetic_ecg(45, 360, 60 + 5 * seed, seed)
    leads = [ecg, -0.5 * np.roll(ecg, 2)] + hiss * np.random.default_rng(0).normal(size=len(ecg))
    return cut_cycles(Annotated(leads, beats, np.full(len(beats), "N")))


@pytest.fixture(scope="module")
def corpus():
    noise = np.array([synthetic_noise(60, 360, seed) for seed in (0, 1)])
    records = {"mitdb": {str(seed): person(seed) for seed in range(3)}}
    records["mitdb"]["2"] = [replace(piece, is_irregular=True) for piece in person(2)]
    return Corpus(records, dict.fromkeys(("bw", "em", "ma"), noise))


@pytest.fixture(scope="module")
def batch(corpus):
    return Mixtures(corpus, 400, 1, FIELD)[0]


def test_batches_are_seeded_and_varied(corpus, batch):
    assert all(part.isfinite().all() for part in batch)
    levels = -10 * (batch.noisy - batch.clean).var(-1).log10()
    assert levels.min() < -15
    assert levels.max() > 40
    assert -3 < levels.median() < 6
    again, other, later = (
        Mixtures(corpus, 4, seed, FIELD)[n] for seed, n in [(1, 0), (2, 0), (1, 1)]
    )
    assert torch.equal(again.noisy, Mixtures(corpus, 4, 1, FIELD)[0].noisy)
    assert not torch.equal(other.noisy, again.noisy)
    assert not torch.equal(later.noisy, again.noisy)
    # The beat labels follow the signal through every warp.
    assert batch.clean[batch.beats > 0].abs().median() > 2


def test_the_target_holds_its_details(batch):
    assert (batch.details.any(-1).sum(0) >= 5).all()
    runs = batch.details[:, DETAILS.index("ventricular")]
    shares = (batch.clean * runs).sum(-1) / runs.square().sum(-1)
    assert shares.nanmedian() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("change", [waves.reshape, waves.add_alternans, waves.add_atrial_waves])
def test_a_detail_is_just_what_was_added(change):
    ecg, beats = synthetic_ecg(10, 360)
    strip = Strip(np.array([ecg, -ecg]), beats)
    change(strip, np.random.default_rng(0))
    (detail,) = strip.details.values()
    assert np.abs(detail).max() > 0.005
    np.testing.assert_allclose(strip.samples - detail, [ecg, -ecg], atol=1e-6)


def test_a_ventricular_rhythm_is_a_heart_and_noise_alone_is_not(batch):
    assert 0.03 < batch.run.mean() < 0.15
    assert not (batch.run * batch.foreign).any()
    is_heartless = ~batch.clean.any(-1)
    assert is_heartless.any()
    assert (batch.foreign[is_heartless] == 1).all()
    assert batch.foreign.max() == 1


def test_an_overload_hides_beats_only_where_it_asks_for_doubt(corpus, monkeypatch):
    batches = []
    for share in (0, 1):
        monkeypatch.setattr(mixtures, "OVERLOAD_SHARE", share)
        steps = [Mixtures(corpus, 1, seed, Recipe(broad_noise=True))[0] for seed in range(30)]
        batches.append(Batch(*(torch.cat(rows) for rows in list(zip(*steps, strict=True))[:6])))
    usual, choked = batches
    assert torch.equal(usual.beats, choked.beats)
    gains = (choked.clean / usual.clean)[is_beat := usual.beats > 0]
    is_gone = (choked.foreign * choked.unlabelled)[is_beat] > 0
    assert gains[is_gone].max() < LEAST_GAIN < gains[~is_gone].min() < 0.2
    assert gains.max() == 1


def test_peers_share_their_beats(corpus):
    batch = Mixtures(corpus, 80, 0, Recipe(is_joint=True))[0]
    joint = batch.peers.shape[-1]
    beats = batch.beats[-joint:]
    assert torch.equal(batch.peers[0], (beats[:, None] == beats).all(-1))
    assert 1 < batch.peers.sum(-1).max() < joint


def test_only_broad_noise_has_more_than_the_recorded_kinds(corpus):
    """NSTDB stands in as a slow wave here, so anything at 12 to 40 Hz is from elsewhere."""
    slow = np.tile(np.sin(np.arange(20_000) / 100), (2, 1))
    plain = Corpus(corpus.records, dict.fromkeys(corpus.noise, slow))
    shares = []
    for is_broad in (False, True):
        batch = Mixtures(plain, 100, 0, Recipe(broad_noise=is_broad))[0]
        power = torch.fft.rfft(batch.noisy - batch.clean).abs().square()
        shares.append((power[:, 120:400].sum(-1) > 0.02 * power.sum(-1)).float().mean())
    assert shares[1] > 2 * shares[0]


def test_quiet_targets_pass_over_a_noisy_recording():
    corpus = Corpus({"mitdb": {"quiet": person(0), "noisy": person(0, hiss=0.1)}}, {})

    def hissing(limit_db):
        rng = np.random.default_rng(0)
        strips = [draw_heart(corpus, 1, 3600, limit_db, rng).samples for _ in range(60)]
        return np.mean([np.median(np.abs(np.diff(x, 2))) > 0.01 for x in strips])

    assert hissing(-14) < 0.1 < 0.3 < hissing(99)


def test_only_plain_windows_lift_the_limit_on_a_targets_noise(corpus, monkeypatch):
    limits, kinds, draw_leads = [], [], mixtures.draw_leads
    monkeypatch.setattr(mixtures, "draw_heart", lambda *a: limits.append(a[3]) or draw_heart(*a))
    monkeypatch.setattr(mixtures, "draw_leads", lambda *a: kinds.append(a[3]) or draw_leads(*a))
    Mixtures(corpus, 100, 0, replace(FIELD, plain_share=0.2))[0]
    assert [limit < 0 for limit in limits] == kinds
    assert 0.7 < np.mean(kinds) < 0.9


def test_long_strips_cut_into_windows(corpus):
    long = Mixtures(corpus, 8, 0, Recipe(broad_noise=True, has_long=True))[1]
    windows = long.in_windows()
    assert (long.clean.shape, windows.clean.shape) == ((2, 57_600), (32, 3600))
    assert torch.equal(windows.details[17], long.details[1, :, 3600:7200])
    assert torch.equal(windows.noisy[17], long.noisy[1, 3600:7200])
