"""``NoisyECG``, its data module, ``AddNoise`` and the transforms."""

import pickle

import numpy as np
import pytest
import scipy.signal
import torch
from torch.utils.data import DataLoader

import dfbank
from dfbank.data import AddNoise, NoisyECG, NoisyECGDataModule, noise, synthetic_ecg, variations
from dfbank.metrics import snr

FS = 250
ECGS = [synthetic_ecg(8 + seed, FS, 60 + 8 * seed, seed)[0] for seed in range(5)]
HISS = np.random.default_rng(0).standard_normal((2, 30 * FS))


def peak_hz(x, fs=FS):
    hertz, power = scipy.signal.periodogram(np.asarray(x), fs)
    return hertz[power.argmax(-1)]


def tone(hertz, seconds, fs=FS):
    return np.sin(2 * np.pi * hertz * np.arange(seconds * fs) / fs)


def stacked(data, name):
    return torch.stack([example[name] for example in data])


def test_an_example_is_a_window_as_it_was_given_plus_noise_at_an_snr_in_the_range():
    data = NoisyECG(ECGS, HISS, FS, length=60, window_s=2, snr_db=(3, 9))
    noisy, clean = stacked(data, "noisy"), stacked(data, "clean")
    assert (noisy.shape, noisy.dtype) == ((60, 500), torch.float32)
    levels = snr(noisy, clean)
    assert 2.999 < levels.min() < 4 < 8 < levels.max() < 9.001
    sources = [[x.numpy().tobytes() in each.astype("f").tobytes() for each in ECGS] for x in clean]
    assert np.any(sources, 1).all()
    assert np.any(sources, 0).all()


def test_examples_depend_on_the_seed_and_the_index_alone():
    def make(seed):
        return NoisyECG(
            ECGS, None, FS, 12, 2, seed=seed, variations=variations.default_variations()
        )

    whole = stacked(pickle.loads(pickle.dumps(make(1))), "noisy")
    order = torch.randperm(12).tolist()
    loader = DataLoader(make(1), batch_size=5, sampler=order, num_workers=2)
    assert torch.equal(torch.cat([batch["noisy"] for batch in loader]), whole[order])
    assert len(whole.unique(dim=0)) == 12
    assert not torch.equal(stacked(make(2), "noisy"), whole)


def test_files_are_resampled_and_gaps_are_avoided(tmp_path, write_record):
    gappy = tone(7, 20, 500)
    gappy[2000:6000] = np.nan
    write_record(tmp_path / "clean/a", [gappy], 500)
    np.save(tmp_path / "noise.npy", tone(31, 20))
    data = NoisyECG(tmp_path / "clean", [tmp_path / "noise.npy"], FS, 20, window_s=3)
    noisy, clean = stacked(data, "noisy"), stacked(data, "clean")
    assert (set(peak_hz(clean)), set(peak_hz(noisy - clean))) == ({7}, {31})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"window_s": 20}, "the clean ECG.*lasts 12 s"),
        ({"noise": HISS[:, :100]}, "the noise.*lasts 0.4 s"),
        ({"noise": 0 * HISS}, "not flat"),
        ({"noise": noise.Motion}, "is a class"),
        ({"noise": lambda length, fs, rng: np.zeros(3)}, "500 finite samples"),
        ({"clean": HISS.T}, "time must come last"),
        ({"snr_db": (9, 3)}, "lowest and a highest"),
        ({"length": 0}, "1 or more"),
        ({"variations": [variations.Pause]}, "a list such as"),
    ],
)
def test_bad_arguments_are_refused_at_once(changes, message):
    with pytest.raises(dfbank.DfbankError, match=message):
        NoisyECG(**{"clean": ECGS, "noise": HISS, "fs": FS, "window_s": 2} | changes)


def test_recordings_that_are_too_short_are_named_in_a_warning():
    with pytest.warns(UserWarning, match="2 clean recordings are left out"):
        NoisyECG(ECGS, HISS, FS)


@pytest.mark.parametrize("count", [1, 5])
def test_the_data_module_shares_no_ecg_and_no_noise_between_its_parts(count):
    """What is held out is a tone of another frequency."""
    clean = [np.r_[tone(5, 40), tone(9, 10)]] if count == 1 else [tone(5, 9)] * 4 + [tone(9, 9)]
    recorded = noise.Recorded(np.r_[tone(30, 40), tone(50, 10)], FS)
    kind = noise.Bursts(noise.OneOf([recorded]), p=0)
    module = NoisyECGDataModule(clean, kind, FS, length=30, window_s=2, validation_length=30)
    for loader, hertz in ((module.train_dataloader(), (5, 30)), (module.val_dataloader(), (9, 50))):
        for batch in loader:
            added = batch["noisy"] - batch["clean"]
            assert (set(peak_hz(batch["clean"])), set(peak_hz(added))) == ({hertz[0]}, {hertz[1]})


@pytest.mark.parametrize("task", ["field", "stress"])
def test_physionets_examples_have_one_shape_and_their_beats(small_data, task):
    module = NoisyECGDataModule.from_physionet(
        small_data, task, window_s=7.001, snr_db=6, batch_size=40
    )
    for loader in (module.train_dataloader(), module.val_dataloader()):
        batch = next(iter(loader))
        assert {tuple(x.shape) for name, x in batch.items() if name != "fs"} == {(40, 2520)}
        assert batch["clean"][batch["beats"] > 0].abs().median() > 2
        assert snr(batch["noisy"], batch["clean"]).median() == pytest.approx(6, abs=0.01)


@pytest.mark.parametrize("fs", [128, 1000])
@pytest.mark.parametrize(
    ("kind", "low", "high"),
    [
        (noise.Wander((0.3, 0.3)), 0, 0.5),
        (noise.Motion((1, 1)), 0, 6),
        (noise.Gait((2, 2)), 0.5, 15),
        (noise.Taps(), 0, 10),
        (noise.Pops(), 0, 0.5),
        (noise.Muscle((40, 40)), 25, 60),
        (noise.Tones((20, 20)), 19, 21),
        (noise.Mains(50), 49, 51),
        (noise.Recorded(tone(13, 60), FS), 12.9, 13.1),
        (noise.HighPassed(noise.Wander()), 0.45, 2),
        (noise.Mix(noise.Wander(), noise.Tones((20, 20)), (20, 20)), 19, 21),
    ],
)
def test_a_kind_of_noise_lies_where_its_arguments_say_at_any_rate(kind, low, high, fs):
    rng = np.random.default_rng(0)
    assert low <= np.median(peak_hz([kind(20 * fs, fs, rng) for _ in range(9)], fs)) <= high


def test_variations_apply_in_order_and_a_users_own_is_one():
    def lift(strip, rng):
        strip.add(strip.train(np.hanning(40), strip.beats + 20, 0.3)[None], "st")

    long, pause = synthetic_ecg(30, FS)[0], variations.Pause(p=1, duration_s=4)
    plain, lifted, paused = (
        NoisyECG(long, HISS, FS, variations=each)[0] for each in ([], [lift], [lift, pause])
    )
    torch.testing.assert_close(lifted["clean"], plain["clean"] + lifted["st_wave"])
    assert lifted["clean"][lifted["beats"] > 0].min() > 0.9
    assert 3 <= lifted["beats"].sum() - paused["beats"].sum() <= 5
    assert paused["st_wave"].sum() < 0.8 * lifted["st_wave"].sum()
    with pytest.raises(dfbank.DfbankError, match="p must be from 0 to 1"):
        variations.Alternans(p=2)


@pytest.mark.parametrize("change", ["st", "t", "qt", "pr", "qrs"])
def test_an_episode_changes_its_span_and_nothing_else(change):
    ecg, beats = synthetic_ecg(60, 360)
    strip = variations.Strip(ecg[None].copy(), beats)
    variations.Episode(changes=[change]).apply_between(
        strip, 7200, 14_400, np.random.default_rng(1)
    )
    added = (strip.samples - ecg)[0]
    np.testing.assert_allclose(added, strip.waves["change"][0], atol=1e-6)
    assert np.abs(added).max() > 0.03
    assert np.abs(np.r_[added[:7000], added[14_700:]]).max() < 1e-6


def test_add_noise_picks_examples_by_p_and_gives_each_lead_its_own_noise_and_level():
    augment, x = (
        AddNoise(FS, (6, 12), p=0.3),
        torch.tensor(ECGS[0][:500]).float().expand(400, 2, -1),
    )
    noisy = augment(x)
    is_changed = (noisy != x).any(-1)
    assert torch.equal(is_changed[:, 0], is_changed[:, 1])
    assert is_changed.float().mean() == pytest.approx(0.3, abs=0.07)
    levels = snr(noisy, x)[is_changed]
    assert 5.99 < levels.min() < 6.5 < 11.5 < levels.max() < 12.01
    assert not augment.state_dict()
    assert augment(x.to("meta")).is_meta


def test_add_noise_follows_torchs_seed_and_keeps_gaps_dtype_and_gradients():
    augment = AddNoise(FS, 0, p=1, noise=tone(31, 3))
    x = torch.tensor(ECGS[0], requires_grad=True)
    results = []
    for _ in range(2):
        torch.manual_seed(1)
        results.append(augment(x))
    assert torch.equal(*results)
    assert peak_hz((results[0] - x).detach()) == pytest.approx(31, abs=0.3)
    results[0].sum().backward()
    assert (x.grad == 1).all()
    gappy = x.detach().half().index_fill(0, torch.tensor([7]), torch.nan)
    assert (augment(gappy).dtype, augment(gappy).isnan().sum()) == (torch.half, 1)
