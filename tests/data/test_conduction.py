"""``Conduction`` against what a cardiologist would read off each rhythm."""

import numpy as np
import pytest
import scipy.signal

import dfbank
from dfbank.data import synthetic_ecg, synthetic_noise
from dfbank.data.corpus.cycles import cut_cycles
from dfbank.data.corpus.extraction import extract_noise
from dfbank.data.databases.physionet import Annotated
from dfbank.data.databases.split import part_of
from dfbank.data.variations import Conduction, Strip
from dfbank.data.variations.av_rhythms import RHYTHMS

FS = 360
ECG, BEATS = synthetic_ecg(40, FS, 65)
SEEDS = range(12)


def varied(rhythm, seed, **options):
    strip = Strip(np.array([ECG, -0.5 * ECG]), BEATS)
    Conduction(p=1, rhythms=rhythm, **options)(strip, np.random.default_rng(seed))
    return strip


def p_peaks(strip):
    wave = np.abs(strip.waves["p"][0])
    return scipy.signal.find_peaks(wave, height=0.35 * wave.max(), distance=0.25 * FS)[0]


def p_to_r_s(strip):
    """From each beat back to the peak of the last P wave before it."""
    peaks = p_peaks(strip)
    beats = strip.beats[strip.beats > peaks[0]]
    return (beats - peaks[np.searchsorted(peaks, beats) - 1]) / FS


@pytest.mark.parametrize("rhythm", [name for name in RHYTHMS if name != "paced"])
@pytest.mark.parametrize("seed", range(4))
def test_the_beats_are_whole_where_they_are_listed_and_have_lost_their_own_p_waves(rhythm, seed):
    strip = varied(rhythm, seed, p_wide=0)
    ventricles = (strip.samples - strip.waves["p"])[0]
    peaks = scipy.signal.find_peaks(ventricles, height=0.7 * ECG.max())[0]
    inner = strip.beats[(strip.beats > 100) & (strip.beats < len(ECG) - 5)]
    np.testing.assert_allclose(peaks[(peaks > 100) & (peaks < len(ECG) - 5)], inner, atol=1)
    lags = np.arange(-75, -35)
    own_p = np.ptp(np.median(ECG[BEATS[1:, None] + lags], 0))
    rested = inner[1:][np.diff(inner) > 0.85 * FS]
    if len(rested):
        assert np.ptp(np.median(ventricles[rested[:, None] + lags], 0)) < 0.15 * own_p


@pytest.mark.parametrize("rhythm", ["complete_block", "paced"])
def test_dissociated_atria_are_regular_and_fall_anywhere_in_the_cycle(rhythm):
    spreads = []
    for strip in (varied(rhythm, seed) for seed in SEEDS):
        for times in (p_peaks(strip)[1:-1], strip.beats):
            assert np.diff(times).std() < 0.08 * np.diff(times).mean()
        spreads.append(np.ptp(p_to_r_s(strip)) * FS / np.diff(p_peaks(strip)).mean())
    assert np.median(spreads) > 0.8


@pytest.mark.parametrize("seed", SEEDS)
def test_in_wenckebach_the_pr_grows_until_a_beat_is_dropped(seed):
    strip = varied("wenckebach", seed)
    peaks = p_peaks(strip)
    beats = strip.beats[strip.beats > peaks[0]]
    was_dropped = np.diff(np.searchsorted(peaks, beats)) > 1
    assert was_dropped.any()
    np.testing.assert_array_equal(np.diff(p_to_r_s(strip)) < -0.02, was_dropped)


def test_in_mobitz_2_the_pr_is_fixed_and_beats_are_dropped():
    for strip in (varied("mobitz_2", seed) for seed in SEEDS):
        assert np.ptp(p_to_r_s(strip)[1:]) < 0.015
        assert len(p_peaks(strip)) >= len(strip.beats)


def test_a_long_pr_reaches_450_ms_and_moves_no_beat():
    strips = [varied("long_pr", seed) for seed in range(40)]
    assert all(np.array_equal(strip.beats, BEATS) for strip in strips)
    assert 0.4 < max(np.median(p_to_r_s(strip)) for strip in strips) < 0.48


@pytest.mark.parametrize("why", ["fast", "irregular", "run", "no beats"])
def test_a_strip_whose_p_waves_cannot_be_taken_out_is_left_alone(why):
    ecg, beats = synthetic_ecg(10, FS, 150 if why == "fast" else 65)
    strip = Strip(ecg[None].copy(), beats[: 0 if why == "no beats" else None], why == "irregular")
    strip.run[:100] = why == "run"
    Conduction(p=1)(strip, np.random.default_rng(0))
    np.testing.assert_array_equal(strip.samples[0], ecg)


def test_waves_that_were_added_before_move_with_their_beats():
    strip = Strip(ECG[None].copy(), BEATS)
    strip.add(0.1 * strip.train(np.hanning(41), BEATS + 20, 1.0)[None], "st")
    Conduction(p=1, rhythms="wenckebach")(strip, np.random.default_rng(0))
    np.testing.assert_allclose(strip.waves["st"][0, strip.beats[:-1] + 40], 0.1, atol=0.01)


def test_an_unknown_rhythm_is_refused():
    with pytest.raises(dfbank.DfbankError, match="rhythms must be some of complete_block"):
        Conduction(rhythms=["mobitz_3"])


@pytest.mark.parametrize("kind", ["complete block", "noise"])
def test_a_real_block_is_a_quiet_target_and_its_p_waves_are_not_taken_for_noise(kind):
    ecg, beats = synthetic_ecg(45, FS, 40)
    atria = Strip(ecg[None], beats).train(0.6 * np.hanning(36), np.arange(0, len(ecg), 233), 1.0)
    added = atria if kind == "complete block" else 0.3 * synthetic_noise(45, FS)
    pieces = cut_cycles(Annotated((ecg + added)[None], beats, np.full(len(beats), "N")))[:2]
    is_block = kind == "complete block"
    assert [piece.is_dissociated for piece in pieces] == [is_block] * 2
    assert bool(extract_noise(pieces)) != is_block


def test_ludbs_complete_blocks_are_kept_for_testing():
    assert [part_of("ludb", name) for name in ("34", "74", "90", "35")] == [*["test"] * 3, "train"]
