from functools import partial

import numpy as np
import pytest
import scipy.signal
import torch
from sleepecg import detect_heartbeats, get_toy_ecg

import dfbank
from dfbank.catalogue import DETECTORS
from dfbank.data import synthetic_ecg, synthetic_noise
from dfbank.evaluation.beats import compare, pooled, score_record
from dfbank.functional import add_noise

ECG, BEATS = synthetic_ecg(60, 360)
HISS = 0.01 * np.random.default_rng(0).standard_normal(len(ECG))


@pytest.fixture(params=DETECTORS)
def detect(request):
    return partial(dfbank.detect_beats, method=request.param)


def assert_found(found, beats, within=1):
    assert len(found) == len(beats)
    assert np.abs(found - beats).max() <= within


@pytest.mark.parametrize("bpm", [30, 72, 130, 200])
@pytest.mark.parametrize("fs", [100, 360, 511.422, 2000])
def test_finds_every_r_peak(detect, bpm, fs):
    ecg, beats = synthetic_ecg(30.1, fs, bpm)
    inner = beats[beats < len(ecg) - 0.05 * fs]
    assert_found(detect(ecg, fs)[: len(inner)], inner, 1 + fs // 360)


def test_sign_scale_and_offset_do_not_matter(detect):
    ecg, fs = get_toy_ecg()
    expected = detect(ecg, fs)
    for changed in (1e-6 * ecg, 200 * ecg + 30_000):
        assert_found(detect(changed, fs), expected)
    least = 100 if detect.keywords["method"] == "filterbank" else 99
    assert compare(expected, detect(-ecg, fs)).f1 >= least


def test_agrees_with_another_detector_on_real_ecg(detect):
    ecg, fs = get_toy_ecg()
    counts = compare(detect_heartbeats(ecg, fs), detect(ecg, fs))
    assert counts.sensitivity > 98
    assert counts.f1 > 95


@pytest.mark.parametrize("level", [0.0, 2.5, np.nan])
def test_a_flat_line_has_no_beats(detect, level):
    assert len(detect(np.full(5000, level), 250)) == 0


# Not enhancer-small: it sees only the last 7 s, and can take the hiss of a pause for a faint beat.
@pytest.mark.parametrize("detect", ["enhancer", "enhancer-nstdb", "filterbank"], indirect=True)
@pytest.mark.parametrize("filling", [0.0, np.nan])
def test_a_long_pause_has_no_beats(detect, filling):
    x, start, stop = ECG.copy(), BEATS[10] + 180, BEATS[50] - 100
    x[start:stop] = filling
    assert_found(detect(x + HISS, 360), np.r_[BEATS[:11], BEATS[50:]])


@pytest.mark.parametrize("detect", ["filterbank"], indirect=True)
def test_recovers_from_an_artefact_and_from_a_drop_in_gain(detect):
    x = ECG * np.where(np.arange(len(ECG)) < BEATS[30] + 180, 1, 0.1)
    x[BEATS[10] + 140 :][:30] += 50 * scipy.signal.windows.hann(30)
    errors = np.abs(BEATS[:, None] - detect(x, 360)).min(1)
    assert set(np.flatnonzero(errors > 1)) <= set(range(31, 41))


@pytest.mark.parametrize("detect", ["filterbank"], indirect=True)
def test_search_back_finds_a_small_beat(detect):
    x = ECG * np.where(np.abs(np.arange(len(ECG)) - BEATS[20]) < 60, 0.29, 1)
    assert_found(detect(x, 360), BEATS)


def test_a_batch_gives_nested_lists_of_its_own_kind(detect):
    x = torch.from_numpy(np.stack([ECG, 0 * ECG, np.roll(ECG, 7)]))
    ((first, flat, late),) = detect(x[None], 360)
    assert_found(first.numpy(), BEATS)
    assert_found(late.numpy(), BEATS + 7)
    assert len(flat) == 0


def test_on_mit_bih(detect, real_data):
    def detector(x):
        return detect(x, 360)

    counts = pooled(
        score_record(detector, real_data, name) for name in ("106", "108", "207", "223")
    )
    assert min(counts.sensitivity, counts.predictivity) > 99


def test_the_default_is_the_beat_head_and_it_sees_through_noise():
    x = add_noise(ECG, synthetic_noise(60, 360), -9)
    np.testing.assert_array_equal(
        dfbank.detect_beats(x, 360), dfbank.detect_beats(x, 360, "enhancer")
    )
    assert compare(BEATS, dfbank.detect_beats(x, 360)).f1 > 98
    assert len(dfbank.detect_beats(synthetic_noise(60, 360), 360)) <= 2


def test_refuses_what_has_no_beat_head():
    for method in ("wavelet", dfbank.load("wavelet")):
        with pytest.raises(dfbank.DfbankError, match="choose from enhancer"):
            dfbank.detect_beats(ECG, 360, method)
