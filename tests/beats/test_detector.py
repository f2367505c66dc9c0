import numpy as np
import pytest
import scipy.signal
import torch
from sleepecg import detect_heartbeats, get_toy_ecg

import dfbank
from dfbank.datasets.synthetic import synthetic_ecg
from dfbank.evaluation.beats import compare, pooled, score_record

ECG, BEATS = synthetic_ecg(60, 360)
HISS = 0.01 * np.random.default_rng(0).standard_normal(len(ECG))


def assert_found(found, beats, within=1):
    assert len(found) == len(beats)
    assert np.abs(found - beats).max() <= within


@pytest.mark.parametrize("bpm", [30, 72, 130, 200])
@pytest.mark.parametrize("fs", [100, 360, 511.422, 2000])
def test_finds_every_r_peak(bpm, fs):
    ecg, beats = synthetic_ecg(30.1, fs, bpm)
    inner = beats[beats < len(ecg) - 0.05 * fs]
    assert_found(dfbank.detect_beats(ecg, fs)[: len(inner)], inner, 1 + fs // 360)


def test_sign_scale_and_offset_do_not_matter():
    ecg, fs = get_toy_ecg()
    expected = dfbank.detect_beats(ecg, fs)
    for changed in (-ecg, 1e-6 * ecg, 200 * ecg + 30_000):
        assert_found(dfbank.detect_beats(changed, fs), expected)


def test_agrees_with_another_detector_on_real_ecg():
    ecg, fs = get_toy_ecg()
    counts = compare(detect_heartbeats(ecg, fs), dfbank.detect_beats(ecg, fs))
    assert counts.sensitivity > 98
    assert counts.f1 > 95


@pytest.mark.parametrize("level", [0.0, 2.5, np.nan])
def test_a_flat_line_has_no_beats(level):
    assert len(dfbank.detect_beats(np.full(5000, level), 250)) == 0


@pytest.mark.parametrize("filling", [0.0, np.nan])
def test_a_long_pause_has_no_beats(filling):
    x, start, stop = ECG.copy(), BEATS[10] + 180, BEATS[50] - 100
    x[start:stop] = filling
    assert_found(dfbank.detect_beats(x + HISS, 360), np.r_[BEATS[:11], BEATS[50:]])


def test_recovers_from_an_artefact_and_from_a_drop_in_gain():
    x = ECG * np.where(np.arange(len(ECG)) < BEATS[30] + 180, 1, 0.1)
    x[BEATS[10] + 140 :][:30] += 50 * scipy.signal.windows.hann(30)
    errors = np.abs(BEATS[:, None] - dfbank.detect_beats(x, 360)).min(1)
    assert set(np.flatnonzero(errors > 1)) <= set(range(31, 41))


def test_search_back_finds_a_small_beat():
    x = ECG * np.where(np.abs(np.arange(len(ECG)) - BEATS[20]) < 60, 0.29, 1)
    assert_found(dfbank.detect_beats(x, 360), BEATS)


def test_a_batch_gives_nested_lists_of_its_own_kind():
    x = torch.from_numpy(np.stack([ECG, 0 * ECG, np.roll(ECG, 7)]))
    ((first, flat, late),) = dfbank.detect_beats(x[None], 360)
    assert_found(first.numpy(), BEATS)
    assert_found(late.numpy(), BEATS + 7)
    assert len(flat) == 0


def test_on_mit_bih(real_data):
    def detector(x):
        return dfbank.detect_beats(x, 360)

    counts = pooled(
        score_record(detector, real_data, name) for name in ("106", "108", "207", "223")
    )
    assert min(counts.sensitivity, counts.predictivity) > 99
