import numpy as np
import pytest
import scipy.signal

from dfbank.gains import band_gains, most_changed
from dfbank.runtime import chunks

NOISE = np.random.default_rng(0).standard_normal(60_000)


@pytest.mark.parametrize("fs", [128, 360, 511.422])
def test_gains_are_those_of_a_known_filter(fs):
    sections = scipy.signal.butter(4, (1, 20), "bandpass", fs=fs, output="sos")
    db, edges, _ = band_gains(NOISE, 0.5 * scipy.signal.sosfiltfilt(sections, NOISE), fs)
    by_band = np.median(db, 1)
    np.testing.assert_allclose(by_band[(edges[:-1] > 2) & (edges[1:] < 12)], -6, atol=0.7)
    assert (by_band[(edges[:-1] > 40) | (edges[1:] < 0.4)] < -25).all()
    assert edges[-1] == min(fs / 2, 180)


def test_gains_keep_time_across_chunks_and_gaps(monkeypatch):
    monkeypatch.setattr(chunks, "LONGEST_S", 60)
    fs, before = 250, 1e-6 * (NOISE + 500)
    after = np.where(np.arange(len(NOISE)) < 150 * fs, NOISE, NOISE / 10) * 1e-6
    before[70 * fs : 75 * fs] = after[70 * fs : 75 * fs] = np.nan
    db, edges, step_s = band_gains(before, after, fs, most_columns=240)
    assert step_s == 1
    assert np.flatnonzero(np.isnan(db).any(0)).tolist() == [70, 71, 72, 73, 74]
    np.testing.assert_allclose(np.nan_to_num(db[edges[:-1] > 5, :149]), 0, atol=0.1)
    np.testing.assert_allclose(db[edges[:-1] > 5, 151:], -20, atol=0.1)


def test_removing_a_baseline_shows_in_no_fast_band():
    wander = 30 * np.sin(np.arange(len(NOISE)) / 900)
    db, edges, _ = band_gains(NOISE + wander, NOISE, 360)
    assert abs(db[edges[:-1] > 5]).mean(1).max() < 0.1


def test_most_changed_skips_gaps_and_stays_inside():
    before = 9 + NOISE[:1050] * np.repeat([1, 3, 1], [300, 100, 650])
    before[600:700] = np.nan
    assert most_changed(before, np.zeros(1050), 100) == slice(300, 400)
    before[1000:] *= 50
    assert most_changed(before, np.zeros(1050), 100) == slice(950, 1050)
    assert most_changed(before[600:610], np.zeros(10), 100) == slice(0, 10)
