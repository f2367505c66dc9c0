"""The shipped enhancer's quality flags, on cases that leave no room for doubt."""

import numpy as np
import pytest

import dfbank
from dfbank.data import synthetic_ecg, synthetic_noise
from dfbank.evaluation.metrics import share_kept
from dfbank.transforms.highpass import remove_wander

FS = 360
ECG, BEATS = synthetic_ecg(20, FS)
NOISE = 0.01 * synthetic_noise(20, FS)


def test_t_waves_three_times_the_r_wave_are_no_beats():
    lags = (np.arange(len(ECG)) - BEATS[:, None]) / FS
    x = ECG + NOISE + 3 * np.exp(-0.5 * ((lags - 0.26) / 0.05) ** 2).sum(0)
    result = dfbank.enhance(x, FS)
    np.testing.assert_allclose(result.beats, BEATS, atol=0.05 * FS)
    assert not result.ventricular_run.any()


def test_a_quiet_heart_is_trusted_and_a_mouses_is_not():
    mouse = synthetic_ecg(160, FS / 8, 70)[0]
    quiet, fast = dfbank.enhance(np.stack([ECG, mouse]) + NOISE, FS).trusted.mean(-1)
    assert quiet > 0.9
    assert fast < 0.1


both = pytest.mark.parametrize("name", ["enhancer", "enhancer-small"])


def paused(seconds):
    """15 s of beats on either side of a pause, and the pause's samples."""
    ecg, beats = synthetic_ecg(15, FS)
    before, after = ecg[: beats[-2] + 180], ecg[beats[1] - 100 :]
    x = np.r_[before, np.zeros(seconds * FS), after]
    return x + 0.01 * synthetic_noise(len(x) / FS, FS), slice(len(before), len(x) - len(after))


@pytest.mark.parametrize(
    ("name", "seconds"), [("enhancer", 3), ("enhancer", 8), ("enhancer", 40), ("enhancer-small", 8)]
)
def test_a_pause_in_a_live_and_quiet_lead_is_trusted_and_is_the_longest_rr(name, seconds):
    x, pause = paused(seconds)
    assert dfbank.enhance(x, FS, name).trusted[pause].all()
    rr_s = dfbank.analyse(x, FS, name).rr_s
    assert np.nanmax(rr_s) == pytest.approx(seconds + 280 / FS, abs=0.02)


@pytest.mark.parametrize("fault", ["missing", "constant", "saturated", "noisy", "fibrillation"])
def test_a_bad_lead_or_fine_fibrillation_is_no_pause(fault):
    x, pause = paused(8)
    time = np.arange(8 * FS) / FS
    x[pause] += {
        "missing": np.nan,
        "constant": -x[pause],
        "saturated": 4,
        "noisy": 0.5 * synthetic_noise(8, FS, 1),
        "fibrillation": 0.1 * np.sin(2 * np.pi * (5 * time + 0.3 * np.sin(3 * time))),
    }[fault]
    assert np.nanmax(dfbank.analyse(x, FS, "enhancer").rr_s) < 1.5


@both
@pytest.mark.parametrize("filling", [np.nan, 0])
@pytest.mark.parametrize("seconds", [2.5, 5])
def test_a_short_span_between_long_gaps_is_trusted(name, seconds, filling):
    x, span = np.full(len(ECG), float(filling)), slice(2700, 2700 + round(seconds * FS))
    x[span] = (ECG + NOISE)[span]
    trusted = dfbank.enhance(x, FS, name).trusted
    assert trusted[span].mean() > 0.9
    assert trusted.sum() == trusted[span].sum()


@both
@pytest.mark.parametrize(("offset", "count"), [(20, 1), (-300, 9), (3, 1)])
def test_samples_that_were_lost_as_zeros_are_not_trusted(name, offset, count):
    x, lost = ECG + NOISE + offset, np.add.outer([1000, 1400, 5000], np.arange(count)).ravel()
    x[lost] = 0
    trusted = dfbank.enhance(x, FS, name).trusted
    assert not trusted[lost].any()
    assert trusted[3000:4000].all() or offset < -100  # so large a spike spoils its whole window


@both
@pytest.mark.parametrize("hertz", [7, 10, 14, 25])
def test_spikes_too_fast_for_a_pacemaker_are_removed_or_not_trusted(name, hertz):
    places = np.round(np.arange(5, 15, 1 / hertz) * FS).astype(int)
    x = ECG + NOISE
    x[places] += 2
    result = dfbank.enhance(x, FS, name)
    assert not (result.trusted & (result.clean - ECG > 0.4))[places].any()


def test_a_pacemakers_spikes_are_trusted_and_a_huge_lone_one_is_not():
    paced, lone = ECG + NOISE, ECG + NOISE
    paced[np.r_[BEATS - 20, BEATS - 80]] += 3
    lone[BEATS[9] + 150] += 10
    trusted = dfbank.enhance([paced, lone], FS).trusted
    assert trusted[0].mean() > 0.9
    assert not trusted[1, BEATS[9] + 150]


def test_plain_beats_in_wander_are_all_found_jointly(real_data):
    if not (path := real_data / "vfdb/426.hea").exists():
        pytest.skip("needs vfdb")
    x = np.array([lead.samples[1560 * 250 : 1680 * 250] for lead in dfbank.read(path).channels])
    beats = dfbank.detect_beats(x, 250, joint=True) / 250
    assert np.diff(beats[(beats > 50) & (beats < 62)]).max() < 0.8


@pytest.mark.parametrize(("seconds", "depth"), [(15, -0.2), (60, 0.3)])
def test_a_passing_st_change_in_noise_is_kept(seconds, depth):
    ecg, beats = synthetic_ecg(150, FS)
    change, noise = np.zeros_like(ecg), 0.5 * ecg.std() * synthetic_noise(150, FS)
    for beat in beats[np.abs(beats / FS - 75) < seconds / 2]:
        change[beat + 15 : beat + 85] = depth * np.hanning(70) ** 0.5
    with_it, without = dfbank.denoise([ecg + noise + change, ecg + noise], FS)
    assert share_kept(remove_wander(change), with_it - without) == pytest.approx(1, abs=0.12)
