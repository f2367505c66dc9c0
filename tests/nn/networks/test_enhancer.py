import numpy as np
import pytest
import scipy.signal
import torch
import torch.nn.functional as F
from hypothesis import given
from hypothesis import strategies as st
from sleepecg import get_toy_ecg

import dfbank
from dfbank.data import synthetic_ecg, synthetic_noise
from dfbank.evaluation.metrics import share_kept
from dfbank.functional import add_noise
from dfbank.metrics import snr
from dfbank.nn.networks.network import ConvBlock, _attend_to_past
from dfbank.nn.networks.small_enhancer import BEHIND, STEP
from dfbank.nn.networks.windows import cut_windows, join_windows
from dfbank.nn.registry import build
from dfbank.transforms.highpass import remove_wander

ECG, BEATS = synthetic_ecg(40, 360, seed=5)
NOISE = add_noise(ECG, synthetic_noise(40, 360, seed=5), 0) - ECG


def test_is_the_default_and_removes_most_of_the_noise():
    clean = dfbank.denoise(ECG + NOISE, 360)
    np.testing.assert_array_equal(clean, dfbank.denoise(ECG + NOISE, 360, "enhancer"))
    assert snr(clean, ECG) > 10
    np.testing.assert_allclose(clean[BEATS], (ECG - ECG.mean())[BEATS], rtol=0.2)


PAUSE = slice(BEATS[20] + 200, BEATS[25] - 120)
PAUSED = ECG.copy()
PAUSED[BEATS[20] + 170 : BEATS[25] - 90] = 0


@pytest.mark.parametrize("name", ["enhancer-nstdb", "enhancer"])
def test_a_pause_comes_back_flat(name):
    assert np.ptp(dfbank.denoise(PAUSED + NOISE, 360, name)[PAUSE]) < 0.3 * ECG.max()


def test_draws_no_beat_into_a_pause():
    result = dfbank.enhance(PAUSED + NOISE, 360)
    assert np.ptp(result.clean[PAUSE]) < np.ptp(remove_wander(NOISE)[PAUSE])
    assert not ((result.beats > PAUSE.start) & (result.beats < PAUSE.stop)).any()


def test_works_on_real_ecg():
    ecg, fs = get_toy_ecg()
    reference = remove_wander(ecg, fs)[: 60 * fs]
    noisy = add_noise(reference, synthetic_noise(60, fs), 0)
    assert snr(dfbank.denoise(noisy, fs, "enhancer-nstdb"), reference) > 7
    # This recording has large artefacts of its own, which the default takes out as well.
    result = dfbank.enhance([noisy, reference], fs)
    (with_noise, without), trusted = result.clean, result.trusted.all(0)
    assert trusted.mean() > 0.5
    assert snr(with_noise[trusted], without[trusted]) > 10
    peaks = dfbank.detect_beats(reference, fs, "filterbank")
    assert np.median(with_noise[peaks] / reference[peaks]) == pytest.approx(1, abs=0.1)


@given(length=st.integers(1, 500))
def test_windows_join_without_a_seam_or_padding(length):
    x, sizes = torch.randn(2, length), set()

    def model(windows):
        sizes.add(windows.shape[-1])
        return torch.stack([windows, -2 * windows], 1)

    results = model(cut_windows(x, 40, 10)).transpose(1, 2)
    torch.testing.assert_close(join_windows(results, length, 40, 10), torch.stack([x, -2 * x], 1))
    assert sizes == {min(length, 40)}


def test_long_windows_take_fewer_samples_through_the_network():
    frames = []
    for is_long in (False, True):
        model = build("enhancer", False, width=32, core_width=32, depth=1, long_windows=is_long)
        model.network.register_forward_hook(lambda _, x, __: frames.append(x[0][..., 0].numel()))
        model(torch.randn(60 * 360))
    assert frames[1] < 0.87 * frames[0]


@pytest.mark.parametrize("ahead", [0, 2])
def test_the_compiled_convolution_is_the_eager_one(scramble, ahead):
    block, x = scramble(ConvBlock(8, 3, ahead), 0.3), torch.randn(2, 21, 8)
    torch.testing.assert_close(torch.compile(block, backend="eager", fullgraph=True)(x), block(x))


def test_the_small_enhancer_looks_no_further_than_it_states(scramble):
    """Weights large enough that every path shows, and a future that would spoil any statistic."""
    model, x = scramble(build("enhancer-small", True), 0.15).double(), torch.from_numpy(ECG + NOISE)
    with torch.no_grad():
        whole = model(x)
        for now in (2000, 9001, 9018):
            changed = model(torch.cat([x[:now], 5 + 3 * x[now:].flip(0)]))
            for other in (changed, model(x[:now])):
                torch.testing.assert_close(
                    other[: now - model.ahead], whole[: now - model.ahead], atol=1e-6, rtol=0
                )
            assert (changed - whole)[now - 400 : now].abs().max() > 1e-3
        later = model(x[40 * STEP :])[BEHIND:]
        torch.testing.assert_close(later, whole[40 * STEP + BEHIND :], atol=1e-6, rtol=0)


@pytest.mark.parametrize("frames", [5, 12, 13, 30])
def test_attention_in_blocks_is_banded_attention(frames):
    query, key, value = torch.randn(3, 2, 2, frames, 32)
    age = torch.arange(frames)[:, None] - torch.arange(frames)
    expected = F.scaled_dot_product_attention(query, key, value, (age >= 0) & (age <= 6))
    torch.testing.assert_close(_attend_to_past(query, key, value, 6), expected)


def test_the_nstdb_enhancer_takes_noise_alone_down_by_ten_db():
    """Training asks it for 20 dB on NSTDB's noise, and this noise is new to it."""
    assert dfbank.denoise(NOISE, 360, "enhancer-nstdb").var() < 0.1 * NOISE.var()


@pytest.mark.parametrize("name", ["enhancer", "enhancer-small"])
@pytest.mark.parametrize("kind", ["noise alone", "fine fibrillation", "450 bpm", "600 bpm"])
def test_what_holds_no_sure_human_heart_is_left_as_it_came(name, kind):
    hiss = np.random.default_rng(0).standard_normal(len(ECG))
    band = scipy.signal.butter(2, (4, 7), "bandpass", fs=360, output="sos")
    x = {
        "noise alone": NOISE,
        "fine fibrillation": 0.05 * scipy.signal.sosfilt(band, hiss),
        "450 bpm": scipy.signal.resample_poly(synthetic_ecg(240, 360, 75)[0], 1, 6),
        "600 bpm": scipy.signal.resample_poly(synthetic_ecg(320, 360, 75)[0], 1, 8),
    }[kind]
    # Above 2 Hz, where the two enhancers' high-passes agree.
    fast = scipy.signal.butter(2, 2, "highpass", fs=360, output="sos")
    given, result = scipy.signal.sosfiltfilt(fast, [x, dfbank.denoise(x, 360, name)])
    assert share_kept(given, result) > 0.9


def test_hum_hardly_sways_the_result():
    hum = 2**0.5 * ECG.std() * np.sin(2 * np.pi * 50.2 * np.arange(len(ECG)) / 360)
    with_hum, without = dfbank.denoise([ECG + NOISE / 4 + hum, ECG + NOISE / 4], 360)
    assert (with_hum - without).var() < 1e-3 * hum.var()


@pytest.mark.parametrize("name", ["enhancer", "enhancer-small"])
def test_ventricular_flutter_is_not_taken_for_motion(name):
    time = np.arange(3600) / 360
    flutter = np.sin(2 * np.pi * (4.5 * time + 0.1 * np.sin(time))) + 0.01 * synthetic_noise(
        10, 360
    )
    assert snr(dfbank.denoise(flutter, 360, name), flutter) > 15


@pytest.mark.parametrize("name", ["enhancer", "enhancer-small"])
def test_the_run_weight_decides_when_it_falls_back_and_is_stored(name, tmp_path):
    """An untrained head gives a run a chance of one in 400."""
    x, shares = remove_wander(ECG + NOISE), []
    for weight in (0.0, 1000.0):
        dfbank.save(
            build(name, False, uncertainty=True, run_weight=weight), tmp_path / "m.safetensors"
        )
        shares.append(share_kept(x, dfbank.denoise(x, 360, tmp_path / "m.safetensors")))
    assert shares == pytest.approx([0.73, 1], abs=0.1)
    with pytest.raises(dfbank.DfbankError, match="run_weight must be zero or more"):
        build(name, False, run_weight=-1)


def test_alternans_is_kept_and_what_noise_feigns_of_it_is_not_enlarged():
    swing = np.zeros_like(ECG)
    for count, beat in enumerate(BEATS[:-1]):
        swing[beat + 58 : beat + 138] = (-1) ** count * 0.05 * np.hanning(80)
    with_it, without = dfbank.denoise([ECG + swing + NOISE / 4, ECG + NOISE / 4], 360)
    assert share_kept(swing, with_it - without) == pytest.approx(1, abs=0.2)
    assert abs(share_kept(swing, without - ECG)) < abs(share_kept(swing, NOISE / 4))


def test_an_overloaded_amplifier_is_not_a_trusted_pause():
    since = np.arange(len(ECG)) / 360 - 20
    is_choked = (since >= 0) & (since < 4)
    x = np.where(is_choked, 0.005, 1) * ECG + 4 * (since >= 0) * np.exp(-since.clip(0) / 1.5)
    trusted = dfbank.enhance(x + NOISE / 100, 360).trusted
    assert not trusted[is_choked].any()
    assert trusted[np.abs(since - 2) > 5].all()


def test_flutter_under_wide_spikes_is_not_drawn_as_a_slow_rhythm():
    time = np.arange(3600) / 360
    flutter = 0.3 * np.sin(2 * np.pi * (3.7 * time + 0.2 * np.sin(time)))
    spikes = 2 * np.exp(-0.5 * ((time % 0.85 - 0.4) / 0.009) ** 2)
    result = dfbank.enhance(add_noise(flutter + spikes, synthetic_noise(10, 360), 6), 360)
    assert share_kept(flutter, result.clean) > 0.85
    assert result.ventricular_run.mean() > 0.8


@pytest.mark.parametrize(
    ("probability", "seconds", "expected"),
    [(0.13, 20, [1, 1]), (0.13, 2, [0, 0]), (0.99, 2, [1, 0])],
)
def test_a_faint_run_counts_if_it_lasts_and_a_clear_one_does_not_spread(
    probability, seconds, expected
):
    never = torch.full((1, 40 * 360), -12.0)
    run = never.clone()
    run[0, (40 - seconds) * 180 : (40 + seconds) * 180] = torch.tensor(probability).logit()
    share = dfbank.nn.UncertaintyGate(3, 8).share(never, run)
    assert share[0, [20 * 360, 22 * 360]].tolist() == expected
