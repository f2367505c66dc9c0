"""The guard behind the worst possible network: one that keeps the plain beats and nothing else."""

import numpy as np
import pytest
import torch

import dfbank
from dfbank.data import synthetic_ecg
from dfbank.evaluation.metrics import share_kept
from dfbank.nn import Estimate, NoiseFloorGuard
from dfbank.nn.registry import build
from dfbank.transforms.highpass import remove_wander

FS = 360
ECG = remove_wander(synthetic_ecg(20, FS, 50)[0]).copy()
TIME = np.arange(len(ECG)) / FS
HISS = ECG.std() * np.random.default_rng(0).standard_normal(len(ECG))


def bumps(times, width_s):
    return ECG.std() * np.exp(-0.5 * ((TIME - np.reshape(times, (-1, 1))) / width_s) ** 2).sum(0)


WAVES = {
    "P waves at their own rate": bumps(np.arange(0.3, 20, 0.73), 0.022),
    "one small P wave": 0.4 * bumps(9, 0.022),
    "a U wave": -0.6 * bumps([4, 12], 0.035),
    "a wave as broad as a T wave": bumps(9, 0.07),
    "a whole beat": 5 * bumps(9, 0.015),
    "fetal beats": np.gradient(bumps(np.arange(0.3, 20, 0.43), 0.008)) * 5,
    "a second of flutter": bumps(9, 0.25) * np.sin(2 * np.pi * 5.5 * TIME),
}


def given_back(removed, **settings):
    x, ecg = (torch.from_numpy(each)[None] for each in (ECG + removed, ECG))
    return NoiseFloorGuard(**settings)(x, Estimate(ecg, ecg)).clean[0].numpy() - ECG


@pytest.mark.parametrize("wave", WAVES)
@pytest.mark.parametrize("hum", [0, 1])
def test_a_quiet_recording_keeps_any_wave_and_gets_no_hum_back(wave, hum):
    mains = hum * ECG.std() * np.sin(2 * np.pi * 50 * TIME)
    back = given_back(WAVES[wave] + 0.02 * HISS + mains)
    least = 0.5 if hum and wave == "fetal beats" else 0.85  # hum hides what is above 22 Hz
    assert least < share_kept(WAVES[wave], back) < 1.15
    assert not hum or abs(share_kept(mains, back)) < 0.01


@pytest.mark.parametrize("everywhere", [False, True])
@pytest.mark.parametrize("size", [0.02, 0.5])
def test_steady_noise_and_wander_stay_out(size, everywhere):
    back = given_back(size * HISS + np.sin(TIME), everywhere=everywhere)
    assert back[FS:-FS].std() < 0.1 * size * HISS.std()


def test_a_burst_of_muscle_noise_stays_out():
    burst = 0.5 * np.diff(HISS, 2, append=[0, 0]) * (np.abs(TIME - 9) < 0.5)
    assert share_kept(burst, given_back(burst + 0.02 * HISS)) < 0.1


def test_a_burst_of_motion_in_a_quiet_recording_stays_out():
    motion = 2 * ECG.std() * (np.sin(14 * TIME) + np.sin(33 * TIME)) * (np.abs(TIME - 9) < 0.9)
    assert share_kept(motion, given_back(motion + 0.02 * HISS)) < 0.1


@pytest.mark.parametrize("wave", WAVES)
def test_the_shipped_enhancer_keeps_any_wave_in_a_quiet_recording(wave):
    without, clean = dfbank.denoise(ECG + 0.01 * HISS + [[0], [1]] * WAVES[wave], FS)
    assert share_kept(WAVES[wave], clean - without) > 0.8


@pytest.mark.parametrize("name", ["enhancer", "enhancer-small", "enhancer-live"])
def test_the_shipped_networks_keep_the_p_waves_of_complete_block_and_count_none_as_a_beat(name):
    wave, noisy = WAVES["P waves at their own rate"], ECG + 0.15 * HISS
    found = dfbank.enhance(noisy + [[0], [1]] * wave, FS, name)
    assert share_kept(wave, found.clean[1] - found.clean[0]) > 0.7
    np.testing.assert_allclose(*found.beats, atol=2)


def test_in_noise_only_the_cautious_form_acts_and_not_on_tall_artefacts():
    wave, tall = WAVES["P waves at their own rate"], WAVES["a whole beat"]
    assert not given_back(wave + 0.3 * HISS).any()
    assert share_kept(wave, given_back(wave + 0.3 * HISS, everywhere=True)) > 0.75
    assert share_kept(tall, given_back(tall + 0.3 * HISS, everywhere=True)) < 0.05


def test_what_is_given_back_counts_as_error():
    x, ecg = (torch.from_numpy(each)[None] for each in (ECG + WAVES["a whole beat"], ECG))
    result = NoiseFloorGuard()(x, Estimate(ecg, ecg, torch.zeros_like(ecg)))
    torch.testing.assert_close(result.error, (result.clean - ecg).abs(), atol=1e-5, rtol=0)


@pytest.mark.parametrize("length", [1, 5, 700])
def test_a_flat_line_gives_a_flat_line_and_finite_gradients(length):
    x = torch.zeros(2, length, requires_grad=True)
    clean = NoiseFloorGuard(everywhere=True)(x, Estimate(0.5 * x, x)).clean
    clean.sum().backward()
    assert not clean.any()
    assert x.grad.isfinite().all()


@pytest.mark.parametrize("setting", [{"threshold": 0}, {"quiet": np.nan}, {"everywhere": "no"}])
def test_a_bad_setting_is_named(setting):
    with pytest.raises(dfbank.DfbankError, match=next(iter(setting))):
        NoiseFloorGuard(**setting)


def test_it_can_be_added_to_a_trained_enhancer_and_is_stored(tmp_path):
    dfbank.save(
        build("enhancer", False, uncertainty=True, depth=1), path := tmp_path / "m.safetensors"
    )
    assert list(dfbank.load(path).stages) == ["uncertainty-gate"]
    dfbank.save(dfbank.load(path, cautious=True), path)
    assert list(stages := dfbank.load(path).stages) == ["noise-floor-guard", "uncertainty-gate"]
    assert stages["noise-floor-guard"].everywhere
    assert list(dfbank.load(path, guard=False).stages) == ["uncertainty-gate"]


def test_the_cautious_enhancer_is_the_default_with_its_guard_everywhere():
    usual, cautious = dfbank.load("enhancer"), dfbank.load("enhancer-cautious")
    torch.testing.assert_close(usual.state_dict(), cautious.state_dict(), atol=0, rtol=0)
    guards = [model.stages["noise-floor-guard"] for model in (usual, cautious)]
    assert [guard.everywhere for guard in guards] == [False, True]


def test_an_output_of_the_default_is_not_taken_for_the_cautious_ones(cli, tmp_path):
    np.save(source := tmp_path / "x.npy", ECG[:1500])
    command = "denoise", source, "--fs", FS, "-o", tmp_path / "out"
    assert cli(*command)[0] == 0
    status, output, errors = cli(*command, "--method", "enhancer-cautious")
    assert status != 0
    assert "--force" in output + errors
