"""Beats, quality and heart rate do not depend on where the chunks fall."""

from functools import cache

import numpy as np
import pytest

import dfbank
from dfbank.data import synthetic_ecg, synthetic_noise
from dfbank.runtime import chunks, finding

SECONDS = 400
RATES = [128, 511.422]


@cache
def eventful(fs):
    """Over the seams, which are two minutes apart: a pause, a gap, and a flat line after noise.

    The first two outlast the chunks' overlap. After the gap, R and S are about equal.
    """
    x, _ = synthetic_ecg(SECONDS, fs)
    time, rng = np.arange(len(x)) / fs, np.random.default_rng(0)
    hum = 0.01 * np.sin(2 * np.pi * 16.7 * time)
    x = np.where(time > 200, 0.98 * np.roll(x, round(0.04 * fs)) - x, -x)
    x = np.where((time > 45) & (time < 135), hum, x) + 0.001 * rng.standard_normal(len(x))
    x += 2 * synthetic_noise(SECONDS, fs) * ((time > 340) & (time < 358))
    x[(time > 170) & (time < 250)] = np.nan
    x[(time > 358) & (time < 362)] = 0.2
    return np.minimum(x, 2) + 40


def whole_and_cut(call, monkeypatch):
    whole = call()
    monkeypatch.setattr(chunks, "LONGEST_S", 120)
    return whole, call()


@pytest.mark.parametrize("fs", RATES)
@pytest.mark.parametrize("method", ["filterbank", "enhancer-small"])
def test_analyse(fs, method, monkeypatch):
    whole, cut = whole_and_cut(lambda: dfbank.analyse(eventful(fs), fs, method), monkeypatch)
    assert len(whole.beats) > 200
    np.testing.assert_array_equal(cut.beats, whole.beats)
    # The label head's probability draws on the usual beat of the chunk, so only its label is equal.
    np.testing.assert_array_equal(cut.ventricular > 0.5, whole.ventricular > 0.5)
    for name in ("rr_s", "low_band_share", "quality", *["ventricular"] * (method == "filterbank")):
        np.testing.assert_allclose(getattr(cut, name), getattr(whole, name), atol=1e-3)
    for reason, spans in whole.flagged.items():
        assert len(spans)
        np.testing.assert_array_equal(cut.flagged[reason], spans)


def test_a_chunk_that_begins_in_a_pause_finds_no_beats_in_it(monkeypatch):
    monkeypatch.setattr(chunks, "LONGEST_S", 120)
    beats = dfbank.detect_beats(eventful(128), 128, "filterbank") / 128
    assert not ((beats > 46) & (beats < 134)).any()


@pytest.mark.parametrize("fs", RATES)
@pytest.mark.parametrize("has_acceleration", [False, True])
def test_heart_rate(fs, has_acceleration, monkeypatch):
    axes = np.zeros((3, SECONDS * 50 - 10))
    axes[0, 340 * 50 : 370 * 50] = 3 * np.sin(np.arange(1500))
    axes[:, 150 * 50 : 290 * 50] = np.nan
    motion = (axes, 50) if has_acceleration else ()
    whole, cut = whole_and_cut(lambda: dfbank.heart_rate(eventful(fs), fs, *motion), monkeypatch)
    assert len(whole.discarded) > 1
    for name in ("beats", "bpm", "discarded", "discarded_share"):
        np.testing.assert_array_equal(getattr(cut, name), getattr(whole, name))


def test_the_frozen_bank_gates_the_same_beats(monkeypatch):
    whole, cut = whole_and_cut(
        lambda: dfbank.denoise(eventful(128), 128, "filterbank"), monkeypatch
    )
    np.testing.assert_allclose(cut, whole, atol=1e-6)


@pytest.mark.parametrize("nudges", [(-1, 1), (1, -1)])
def test_a_beat_that_two_chunks_put_on_either_side_of_their_seam_counts_once(nudges, monkeypatch):
    ecg, beats = synthetic_ecg(160, 360)
    lost = beats[beats > 120 * 360][0] - 120 * 360
    detect = finding.detect

    def nudged(detector, segment):
        marks, subbands = detect(detector, segment)
        return marks.roll(3 * nudges[segment.chunk.first > 0], -1), subbands

    monkeypatch.setattr(finding, "detect", nudged)
    monkeypatch.setattr(chunks, "LONGEST_S", 120)
    found = dfbank.detect_beats(ecg[lost:], 360, "filterbank")
    np.testing.assert_allclose(found[found > 360], (beats - lost)[beats - lost > 360], atol=4)
