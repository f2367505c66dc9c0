"""The numbers behind the page, against signals whose truth is known."""

import json

import numpy as np
import pytest
import torch

import dfbank
from dfbank.data import synthetic_ecg, synthetic_noise
from dfbank.io.recording import Channel
from dfbank.report.moments import find_moments
from dfbank.report.rhythm import Rhythm, find_rhythms
from dfbank.report.st_trend import st_trend
from dfbank.report.traces import fit_traces, outline
from dfbank.runtime import chunks, operations

FS = 250
ANALYSING = operations.analysing(dfbank.load("enhancer"), torch.device("cpu"))


@pytest.mark.parametrize("shift", [-1, 0, 1])
def test_chunks_lose_and_double_no_beat_on_a_seam(monkeypatch, shift):
    monkeypatch.setattr(chunks, "LONGEST_S", 60)
    ecg, beats = synthetic_ecg(130, FS)
    cut = beats[beats > 61 * FS][0] - 60 * FS + shift
    ecg, beats = ecg[cut:] + 0.02 * synthetic_noise(130, FS)[cut:], beats[beats > cut] - cut
    ecg[80 * FS : 83 * FS] = np.nan
    (found,) = find_rhythms([Channel("II", "mV", FS, ecg)], ANALYSING)
    np.testing.assert_allclose(found.beats, beats[np.isfinite(ecg[beats])], atol=1)
    assert np.nanmin(found.bpm) > 65  # no interval spans the gap
    assert found.flagged["missing"].tolist() == [[80 * FS, 83 * FS]]


def test_a_flagged_span_over_a_seam_is_one_span(monkeypatch):
    ecg = synthetic_ecg(130, FS)[0] + 0.02 * synthetic_noise(130, FS)
    ecg[55 * FS : 65 * FS] = 0.25
    whole = dfbank.analyse(ecg, FS).flagged
    monkeypatch.setattr(chunks, "LONGEST_S", 60)
    found = find_rhythms([Channel("II", "mV", FS, ecg)], ANALYSING)[0].flagged
    assert found["flat"].tolist() == [[55 * FS, 65 * FS]]
    assert all(np.array_equal(found[reason], whole[reason]) for reason in whole)


def test_the_trend_follows_an_st_depression_and_shows_what_a_method_hid():
    ecg, beats = synthetic_ecg(120, FS)
    depressed = ecg + 3
    for beat in beats[beats > 60 * FS]:
        depressed[beat + 15 : beat + 40] -= 0.2
    trend = st_trend(depressed, ecg, FS, beats, most_windows=100)
    np.testing.assert_allclose(trend.st[0], [0] * 4 + [-0.2] * 4, atol=0.01)
    np.testing.assert_allclose(trend.st[1], 0, atol=0.01)
    assert trend.counts.min() >= 16


def test_moments_count_no_flagged_span_as_a_pause_but_hide_none():
    intervals = [250] * 10 + [100] * 8 + [250] * 10 + [900] + [250] * 10 + [2000] + [200] * 8
    beats = np.cumsum(intervals)
    bpm = 4 * 60 * FS / np.maximum(beats - np.roll(beats, 4), 1)
    flagged = {"noise": beats[[[9, 17], [27, 28]],], "missing": beats[[[38, 39]],] + [9, -9]}
    trend = st_trend(np.zeros(9), np.zeros(9), FS, beats, 1)
    found = find_moments(Rhythm(beats, bpm, beats < 0, flagged), trend, FS)
    assert {each.label: each.value for each in found} == {
        "Slowest rate": 60,
        "Fastest rate": 75,
        "Longest RR": 1,
        "No beats found, not trusted": 3.6,
    }
    run = flagged["noise"][1:]
    found = find_moments(Rhythm(beats, bpm, beats < 0, flagged, run, run), trend, FS)
    assert {x.label: x.value for x in found if x.unit == "s"} == {
        "Longest RR": 1,
        "Longest run": 3.6,
    }


def test_the_outline_keeps_every_extreme():
    before, after = np.random.default_rng(0).standard_normal((2, 1000))
    before[100:125] = np.nan
    rows = np.stack([before, after, before - after]).reshape(3, 100, 10)
    expected = np.stack([np.fmin.reduce(rows, -1), np.fmax.reduce(rows, -1)], -1)
    np.testing.assert_array_equal(np.sort(outline(before, after, 10)), expected)


@pytest.mark.parametrize("noise", [0, 1, 1e5])
def test_traces_fit_their_room_however_they_compress(noise):
    ecg = np.tile(synthetic_ecg(100, FS)[0], 36)
    noisy = ecg + noise * np.random.default_rng(0).standard_normal(len(ecg))
    fitted = fit_traces(noisy, ecg, FS, 1.3, [555_555], room=300_000)
    assert 150_000 < len(json.dumps(fitted)) < 302_000
    assert any(start < 555_555 < stop for start, stop in fitted["strips"]["spans"])
