"""The examples that the shipped models learn from."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from dfbank.data import synthetic_ecg, synthetic_noise, variations
from dfbank.data.corpus.corpus import Corpus
from dfbank.data.corpus.cycles import cut_cycles
from dfbank.data.databases.physionet import Annotated
from dfbank.data.examples import mixtures
from dfbank.data.examples.dropouts import LEAST_GAIN, drop_out
from dfbank.data.examples.excerpts import draw_ecg
from dfbank.data.examples.mixtures import Mixing, Mixtures
from dfbank.data.variations.strip import WAVES, Strip, ventricular_runs
from dfbank.training.batches import MixedBatches

FIELD = Mixing(0.06, broad_noise=True, quiet_targets=True)


def person(seed, hiss=0.0):
    ecg, beats = synthetic_ecg(45, 360, 60 + 5 * seed, seed)
    leads = [ecg, -0.5 * np.roll(ecg, 2)] + hiss * np.random.default_rng(0).normal(size=len(ecg))
    return cut_cycles(Annotated(leads, beats, np.full(len(beats), "N")))


def draw(corpus, size, mixing=FIELD, seed=0, step=0, **options):
    return MixedBatches(Mixtures(corpus, mixing), size, seed, **options)[step, 0, 1]


@pytest.fixture(scope="module")
def corpus():
    noise = np.array([synthetic_noise(60, 360, seed) for seed in (0, 1)])
    records = {"mitdb": {str(seed): person(seed) for seed in range(3)}}
    records["mitdb"]["2"] = [replace(piece, is_irregular=True) for piece in person(2)]
    return Corpus(records, dict.fromkeys(("bw", "em", "ma"), noise))


@pytest.fixture(scope="module")
def batch(corpus):
    return draw(corpus, 400, seed=1, is_joint=True)


def test_batches_are_seeded_and_varied(corpus, batch):
    assert all(part.isfinite().all() for part in batch.values())
    levels = -10 * (batch["noisy"] - batch["clean"]).var(-1).log10()
    assert levels.min() < -15
    assert levels.max() > 40
    assert -3 < levels.median() < 6
    first, again, other, later = (
        draw(corpus, 4, seed=seed, step=n)["noisy"] for seed, n in [(1, 0), (1, 0), (2, 0), (1, 1)]
    )
    assert [torch.equal(first, each) for each in (again, other, later)] == [True, False, False]
    # The beat labels follow the signal through every warp.
    assert batch["clean"][batch["beats"] > 0].abs().median() > 2


def test_the_target_holds_its_waves(batch):
    assert all(batch[f"{name}_wave"].any(-1).sum() >= 5 for name in WAVES)
    runs = batch["ventricular_wave"]
    shares = (batch["clean"] * runs).sum(-1) / runs.square().sum(-1)
    assert shares.nanmedian() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("name", ["STTChange", "Alternans", "AtrialWaves", "Episode"])
def test_the_labelled_waves_are_just_what_was_added(name):
    ecg, beats = synthetic_ecg(10, 360)
    strip = Strip(np.array([ecg, -ecg]), beats)
    getattr(variations, name)(p=1)(strip, np.random.default_rng(0))
    added = sum(strip.waves.values())
    assert np.abs(added).max() > 0.005
    np.testing.assert_allclose(strip.samples - added, [ecg, -ecg], atol=1e-6)


def test_a_run_takes_three_ventricular_beats_in_a_row_at_over_100_a_minute():
    beats = np.array([500, 700, 1500, 1700, 1900, 3000, 3230, 3460])
    run = ventricular_runs(beats, np.ones(8, bool), 4000)
    assert run[beats].tolist() == [False] * 2 + [True] * 3 + [False] * 3
    assert not ventricular_runs(beats, beats != 1700, 4000).any()


def test_a_ventricular_rhythm_is_an_ecg_and_noise_alone_is_not(batch):
    assert 0.03 < batch["ventricular_run"].mean() < 0.15
    assert not (batch["ventricular_run"] * batch["no_ecg"]).any()
    is_noise = ~batch["clean"].any(-1)
    assert is_noise.any()
    assert (batch["no_ecg"][is_noise] == 1).all()
    assert batch["no_ecg"].max() == 1


def test_an_overload_hides_beats_only_where_it_says_that_there_is_no_ecg(corpus, monkeypatch):
    batches = []
    for share in (0, 1):
        monkeypatch.setattr(mixtures, "OVERLOAD_SHARE", share)
        steps = [draw(corpus, 1, Mixing(broad_noise=True), seed) for seed in range(30)]
        batches.append({name: torch.cat([step[name] for step in steps]) for name in steps[0]})
    usual, choked = batches
    assert torch.equal(usual["beats"], choked["beats"])
    gains = (choked["clean"] / usual["clean"])[is_beat := usual["beats"] > 0]
    is_gone = (choked["no_ecg"] * choked["unlabelled"] > usual["no_ecg"])[is_beat]
    assert gains[is_gone].max() < LEAST_GAIN < gains[~is_gone].min() < 0.2
    assert gains.max() == 1


def test_peers_share_their_beats(corpus):
    batch = draw(corpus, 80, Mixing(), is_joint=True)
    peers = batch["peers"][0]
    beats = batch["beats"][-len(peers) :]
    assert torch.equal(peers, (beats[:, None] == beats).all(-1))
    assert 1 < peers.sum(-1).max() < len(peers)


def test_only_broad_noise_has_more_than_the_recorded_kinds(corpus):
    """NSTDB stands in as a slow wave here, so anything at 12 to 40 Hz is from elsewhere."""
    slow = np.tile(np.sin(np.arange(20_000) / 100), (2, 1))
    plain = Corpus(corpus.records, dict.fromkeys(corpus.noise, slow))
    shares = []
    for is_broad in (False, True):
        batch = draw(plain, 100, Mixing(broad_noise=is_broad))
        power = torch.fft.rfft(batch["noisy"] - batch["clean"]).abs().square()
        shares.append((power[:, 120:400].sum(-1) > 0.02 * power.sum(-1)).float().mean())
    assert shares[1] > 2 * shares[0]


def test_quiet_targets_pass_over_a_noisy_recording():
    corpus = Corpus({"mitdb": {"quiet": person(0), "noisy": person(0, hiss=0.1)}}, {})

    def hissing(limit_db):
        rng = np.random.default_rng(0)
        strips = [draw_ecg(corpus, 1, 3600, limit_db, rng).samples for _ in range(60)]
        return np.mean([np.median(np.abs(np.diff(x, 2))) > 0.01 for x in strips])

    assert hissing(-14) < 0.1 < 0.3 < hissing(99)


def test_only_plain_windows_lift_the_limit_on_a_targets_noise(corpus, monkeypatch):
    limits, kinds, draw_leads = [], [], mixtures.draw_leads
    source = Mixtures(corpus, replace(FIELD, plain_share=0.2))
    source.motion = None
    monkeypatch.setattr(mixtures, "draw_ecg", lambda *a: limits.append(a[3]) or draw_ecg(*a))
    monkeypatch.setattr(mixtures, "draw_leads", lambda *a: kinds.append(a[0]) or draw_leads(*a))
    MixedBatches(source, 100, 0)[0, 0, 1]
    is_broad = [kind is source.broad_noise for kind in kinds]
    assert [limit < 0 for limit in limits] == is_broad
    assert 0.7 < np.mean(is_broad) < 0.9


def test_long_strips_have_changes_that_come_and_go_in_noise_and_in_quiet(corpus):
    long = draw(corpus, 160, Mixing(broad_noise=True), step=1, has_long=True)
    assert long["clean"].shape == (21, 57_600)
    change, noise = (
        x.unflatten(-1, (16, -1)).var(-1)
        for x in (long["change_wave"], long["noisy"] - long["clean"])
    )
    is_on, is_noisy = change > 1e-3, noise > 0.2 * noise.amax(-1, keepdim=True)
    assert (is_on.any(-1) & ~is_on.all(-1)).sum() > 8
    assert (is_on & is_noisy).sum() > (is_on & ~is_noisy).sum() > 5


def test_no_ecg_is_asked_for_where_the_input_has_none():
    (ecg, times), kinds = synthetic_ecg(10, 360), set()
    for seed in range(40):
        rng = np.random.default_rng(seed)
        noise = rng.standard_normal(3600)
        noisy, clean, beats = window = np.stack([ecg + noise, ecg, np.isin(np.arange(3600), times)])
        drop_out(window, rng)
        is_lost = noisy != ecg + noise
        assert abs(clean[is_lost]).max() < 1e-12
        assert not beats[is_lost].any()
        assert (clean == ecg).sum() >= 3600 - is_lost.sum() - 30
        kinds.add(bool(is_lost.all()))
    assert kinds == {True, False}
