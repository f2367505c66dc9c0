"""From known probabilities, beats and outlines to measurements."""

import neurokit2
import numpy as np
import pytest
from scipy.special import expit

from dfbank.measurement.pauses import Outline, find_pauses
from dfbank.measurement.peaks import PeakPlacer
from dfbank.measurement.pooling import beat_shapes, pooled
from dfbank.measurement.variability import normal_intervals, variability
from dfbank.measurement.waves import find_boundaries

TIME = np.arange(1500) + 0.5


def wave(starts, length):
    return sum(expit(TIME - at) * expit(at + length - TIME) for at in starts)


def test_boundaries_are_where_the_probabilities_cross():
    beats = np.array([30, 400, 750, 1100, 1440])
    p = wave([-50, 250, 320, 1020, 1360], 36.5)  # one is cut off, one blocked and one absent
    found = find_boundaries(np.array([p, wave(beats - 15.3, 34), wave(beats + 60, 60)]), beats)
    expected = beats + np.array([[-80], [-43.5], [-15.3], [18.7], [120]])
    expected[:2, [0, 2]], expected[4, -1] = np.nan, np.nan
    np.testing.assert_allclose(found, expected, atol=0.1)


def test_peaks_are_placed_between_samples_whichever_wave_was_marked():
    true = 100 + np.arange(9) * 150 + np.random.default_rng(0).uniform(-0.5, 0.5, 9)
    lags = np.arange(1500) - true[:, None]
    lead = (np.exp(-((lags / 4) ** 2)) - np.exp(-(((lags - 14) / 5) ** 2))).sum(0)
    marks = true.round().astype(int) + 14 * np.isin(np.arange(9), [2, 6])
    place = PeakPlacer()
    placed = place(lead[None], np.ones((1, 9)), marks)
    np.testing.assert_allclose(np.diff(placed), np.diff(true), atol=0.05)
    on_s_waves = true.round().astype(int) + 14  # as in a later stretch
    np.testing.assert_allclose(place(lead[None], np.ones((1, 9)), on_s_waves), placed, atol=0.3)


def test_variability_is_neurokits():
    peaks = np.cumsum(np.random.default_rng(0).integers(760, 850, 360))
    rr_ms = np.diff(peaks, prepend=np.nan)
    (row,) = variability(peaks / 1000, normal_intervals(rr_ms, peaks > 0), 300).itertuples()
    other = neurokit2.hrv_time(peaks, 1000).iloc[0]
    expected = other[["HRV_MeanNN", "HRV_SDNN", "HRV_RMSSD", "HRV_pNN50"]].to_list()
    assert [row.mean_nn_ms, row.sdnn_ms, row.rmssd_ms, row.pnn50] == pytest.approx(expected, 0.004)
    assert row.coverage == pytest.approx((peaks[-1] - peaks[0]) / 300_000)


def test_an_early_beat_is_no_normal_one_whatever_its_label():
    rr_ms = np.array([np.nan, *[800] * 8, 500, 1000, *[800] * 8, 790, 810, 800])
    nn_ms = normal_intervals(rr_ms, np.arange(22) != 19)
    assert np.flatnonzero(np.isnan(nn_ms)).tolist() == [0, 9, 10, 19, 20]


@pytest.mark.parametrize(
    ("noise", "is_trusted", "is_run", "count"),
    [(0.05, False, False, 1), (0.6, False, False, 0), (0.6, True, False, 1), (0.05, True, True, 0)],
)
def test_a_pause_needs_a_lead_that_would_have_shown_a_beat(noise, is_trusted, is_run, count):
    time_s = np.r_[1:11, [12.5] * (noise < 0.3), 15:20]  # that one is faint and untrusted
    high = np.full(200, noise)
    high[(time_s * 10).astype(int)] = np.where(time_s == 12.5, 0.1, 1)
    flags = np.full(200, is_trusted), np.full(200, is_run)
    pauses = find_pauses(time_s, time_s != 12.5, [Outline(np.zeros(200), high, 1e-6)], *flags, 20)
    assert pauses.tolist() == [[10, 15]] * count


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
def test_an_unsure_beat_follows_the_beats_of_its_shape(unit):
    peaks, is_wide = np.arange(200.0, 120_000, 200), np.arange(599) % 10 == 0
    times = np.arange(120_000)
    lead = sum(
        np.exp(-(((times - peak) / (15 if wide else 4)) ** 2))
        for peak, wide in zip(peaks, is_wide, strict=True)
    )
    probability = np.where(is_wide, 0.8, 0.01)
    probability[[20, 21, 22]] = 0.05, 0.6, 0.95
    shapes = beat_shapes(unit * np.array([lead, 0 * lead]), np.full((2, 599), 0.5), peaks)
    is_wide[22] = True  # sure, so it keeps its own
    np.testing.assert_array_equal(pooled(probability, shapes) > 0.2, is_wide)
