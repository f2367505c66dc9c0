import numpy as np
import pytest
import scipy.ndimage
import torch

import dfbank
from dfbank.catalogue import COMPOSITES
from dfbank.data import synthetic_ecg
from dfbank.metrics import snr

ECG, BEATS = synthetic_ecg(40, 360)
BEAT = ECG[BEATS[3] - 90 : BEATS[3] + 162]
EPOCHS = BEAT + 0.1 * np.random.default_rng(0).standard_normal((10, len(BEAT)))
BLIND = [method for method in COMPOSITES if method != "tf-wiener-ideal"]


def average(x, method, **settings):
    return dfbank.signal_average(x, 360, method, **settings)


@pytest.mark.parametrize("count", range(1, 11))
def test_mean_median_and_trimmed(count):
    x, cut = EPOCHS[:count], round(0.2 * count)
    np.testing.assert_allclose(average(x, "mean"), x.mean(0))
    np.testing.assert_allclose(average(x, "median"), np.median(x, 0))
    np.testing.assert_allclose(average(x, "trimmed"), np.sort(x, 0)[cut : count - cut].mean(0))


@pytest.mark.parametrize(
    ("grouping", "groups"),
    [
        ("block", [[0, 1, 2, 3], [4, 5, 6], [7, 8, 9]]),
        ("sequential", [[0, 3, 6, 9], [1, 4, 7], [2, 5, 8]]),
    ],
)
def test_hybrid(grouping, groups):
    means = np.array([EPOCHS[group].mean(0) for group in groups])
    means -= means[:, 58:69].mean(1, keepdims=True)
    low = scipy.ndimage.uniform_filter1d(means, 11)
    expected = np.median(low, 0) + np.median(means - low, 0)
    result = average(EPOCHS, "hybrid", grouping=grouping, before_s=0.25)
    np.testing.assert_allclose(result, expected, atol=1e-12)


def test_random_grouping_is_seeded_and_uses_every_beat_once():
    first, again, other = (average(EPOCHS, "hybrid", grouping="random", seed=s) for s in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)
    three = EPOCHS[:3]
    np.testing.assert_allclose(
        average(three, "hybrid", grouping="random"), average(three, "hybrid")
    )


def test_incremental():
    fixed, percentage = EPOCHS[0], EPOCHS[0]
    for epoch in EPOCHS[1:]:
        fixed = np.where(epoch > fixed, fixed + 0.01, fixed - 0.01)
        percentage = percentage + 0.3 * (epoch - percentage)
    np.testing.assert_allclose(average(EPOCHS, "incremental", step=0.01), fixed)
    np.testing.assert_allclose(average(EPOCHS, "incremental-percentage", percent=30), percentage)


def test_the_filter_bank_composite_is_the_mean_of_enhanced_epochs():
    enhanced = dfbank.load("filterbank", qrs_s=0.1)(torch.from_numpy(EPOCHS), [90]).mean(0)
    np.testing.assert_allclose(average(EPOCHS, "filterbank", before_s=0.25, qrs_s=0.1), enhanced)


@pytest.mark.parametrize("method", BLIND)
def test_batches_running_composites_and_units(method):
    x = torch.from_numpy(np.stack([EPOCHS, -1000 * EPOCHS]))
    running = average(x, method, last=4, before_s=0.25)
    assert running.shape == (2, 7, len(BEAT))
    for start in (0, 6):
        expected = average(EPOCHS[start : start + 4], method, before_s=0.25)
        np.testing.assert_allclose(running[:, start], [expected, -1000 * expected], atol=1e-5)


@pytest.mark.parametrize("method", BLIND)
@pytest.mark.parametrize("fs", [128, 511.422])
def test_a_noisy_wandering_record_gives_its_beat(method, fs):
    ecg, beats = synthetic_ecg(40, fs)
    truth = np.mean([ecg[t - round(0.25 * fs) : t + round(0.45 * fs)] for t in beats[1:-1]], 0)
    noise = 0.05 * np.random.default_rng(0).standard_normal(len(ecg))
    x = ecg + noise + 7 + 0.1 * np.sin(np.arange(len(ecg)) / fs)
    composite = dfbank.signal_average(x, fs, method)
    assert snr(composite, truth) > (14 if method == "incremental" else 17)  # it dithers
    assert abs((composite - truth).mean()) < 0.03


def test_leaves_out_ectopic_premature_noisy_and_broken_beats():
    x, time = ECG.copy(), np.arange(len(ECG))
    x[BEATS[5] - 40 : BEATS[5] + 40] = -np.hanning(80)
    x[BEATS[15] - 180 : BEATS[15] + 160] = np.roll(ECG[BEATS[15] - 180 : BEATS[15] + 160], -100)
    x += 0.6 * np.sin(time / 20) * (np.abs(time - BEATS[25] - 100) < 60)
    x[BEATS[35] + 100] = np.nan
    _, used = average(x, "mean", return_beats=True)
    left_out = np.flatnonzero(np.abs(BEATS[:, None] - used).min(1) > 2)
    assert left_out[left_out < len(BEATS) - 1].tolist() == [5, 15, 25, 35]
    _, used = average(x, "mean", reject=False, return_beats=True)
    assert np.abs(used - BEATS[5]).min() < 20


def test_realigns_sloppy_beats_and_follows_a_change():
    x = ECG.copy()
    for beat in BEATS[24:]:
        x[beat + 20 : beat + 80] -= 0.1 * np.hanning(60)
    sloppy = BEATS + np.random.default_rng(0).integers(-5, 6, len(BEATS))
    running, used = average(x, "median", beats=sloppy, last=8, return_beats=True)
    assert len(running) == len(used) - 7
    assert np.ptp(used - BEATS[: len(used)]) <= 1
    assert running[-1, 140] - running[0, 140] == pytest.approx(-0.1, abs=0.02)


def test_leads_of_a_record_are_not_taken_for_epochs():
    first, second = average(np.stack([ECG, -2 * ECG]), "mean")
    np.testing.assert_allclose(second, -2 * first)
    assert first.argmax() == 90


@pytest.mark.parametrize(
    ("x", "method", "settings", "message"),
    [
        (np.zeros(5000), "mean", {}, "too few beats: 0 of the 0"),
        (ECG[:400], "mean", {}, "too few beats: 1 of the 1"),
        (ECG, "mean", {"last": 99}, "needs 99"),
        (EPOCHS, "mean", {"last": 11}, "too few beats"),
        (EPOCHS, "mean", {"last": 0}, "whole number"),
        (EPOCHS[:2], "hybrid", {}, "3 beats"),
        (EPOCHS[:1], "tf-wiener", {}, "two or more"),
        ([BEAT, BEAT[:-1]], "mean", {}, "ragged"),
        ([torch.zeros(9), torch.zeros(8)], "mean", {}, "ragged"),
        ([BEAT, BEAT * np.nan], "mean", {}, "NaN"),
        (BEAT, "mean", {"epochs": True}, "beats, time"),
        (np.stack([ECG, ECG], 1), "mean", {}, "transpose"),
        (EPOCHS, "mode", {}, "choose from mean"),
        (EPOCHS, "hybrid", {"groups": 3}, "takes grouping"),
        (EPOCHS, "hybrid", {"grouping": "odd"}, "sequential"),
        (EPOCHS, "hybrid", {"before_s": 5}, "outside"),
        (EPOCHS, "tf-wiener-ideal", {}, "truth"),
    ],
)
def test_refusals_name_the_cause(x, method, settings, message):
    with pytest.raises(dfbank.DfbankError, match=message):
        average(x, method, **settings)
