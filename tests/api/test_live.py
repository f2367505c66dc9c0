"""Streams that cannot wait: ``enhancer-live``, the live findings, and a user's causal model."""

import pickle

import numpy as np
import pytest
import torch
import torch.nn.functional as F

import dfbank
from dfbank.data import synthetic_ecg, synthetic_noise

LIVE = "enhancer-live"
FS = 250


def pushed(stream, x, size):
    parts = [stream.push(x[..., start : start + size]) for start in range(0, x.shape[-1], size)]
    return [*parts, stream.flush()]


def joined(parts, name):
    return np.concatenate([getattr(part, name) for part in parts], -1)


def beats_of(detector, leads):
    """Each lead's beats in seconds."""
    if detector in ("beats", "prompt"):
        parts = pushed(dfbank.Stream(FS, "beats", low_latency=detector == "prompt"), leads, 5000)
    else:
        parts = [x.beats for x in pushed(dfbank.Stream(FS, detector, flags=True), leads, 5000)]
    return [np.concatenate(each) / FS for each in zip(*parts, strict=True)]


def test_the_delay_is_at_most_a_third_of_a_second_with_flags_at_any_usual_rate():
    model = dfbank.load(LIVE)
    for fs in (100, 125, 128, 130, 200, 250, 256, 360, 500, 511.422, 1000, 10_000):
        stream = dfbank.Stream(fs, model, flags=True)
        ready = stream.push(np.zeros(round(fs)))
        assert round(fs) - len(ready.clean) == round(stream.latency_s * fs)
        assert stream.latency_s <= 0.35


@pytest.mark.parametrize("method", [LIVE, "enhancer-small"])
def test_findings_do_not_depend_on_the_cut_and_agree_with_enhance(method):
    ecg, true = synthetic_ecg(16, FS)
    x, stream = 2 + ecg + 0.1 * synthetic_noise(16, FS), dfbank.Stream(FS, method, flags=True)
    small, whole = pushed(stream, x, 5), pushed(stream, x, len(x))
    for name in ("clean", "trusted", "ventricular_run", "resolution", "beats"):
        np.testing.assert_allclose(joined(small, name), joined(whole, name), atol=1e-4)
    offline, beats = dfbank.enhance(x, FS, method), joined(whole, "beats")
    np.testing.assert_allclose(joined(whole, "clean"), offline.clean, atol=1e-4)
    for others in (offline.beats, true):
        np.testing.assert_allclose(beats[beats > FS], others[others > FS], atol=3)
    assert joined(whole, "trusted")[2 * FS :].mean() > 0.9
    assert 0.5 < np.median(joined(whole, "resolution") / offline.resolution) < 1.5


def test_a_beat_comes_with_its_sample():
    ecg, true = synthetic_ecg(12, FS)
    stream, delays = dfbank.Stream(FS, LIVE, flags=True), []
    for end in range(5, len(ecg), 5):
        delays += [(end - beat) / FS for beat in stream.push(ecg[end - 5 : end]).beats]
    assert len(delays) >= len(true) - 2
    assert max(delays) <= stream.latency_s + 5 / FS + 0.03


def test_the_resolution_warns_of_a_wave_that_is_removed():
    ecg, beats = synthetic_ecg(12, FS, 50)
    noisy, place = ecg + 0.3 * synthetic_noise(12, FS), (beats[5] + beats[6]) // 2 + 25
    wave = 0.1 * np.exp(-(((np.arange(len(ecg)) - place) / 7) ** 2))
    parts = pushed(dfbank.Stream(FS, LIVE, flags=True), np.array([noisy + wave, noisy, ecg]), 999)
    (with_wave, without, _), limits = joined(parts, "clean"), joined(parts, "resolution")
    assert (with_wave - without)[place] > 0.05 or limits[0, place] > 0.1
    assert np.median(limits[2]) < np.median(limits[1]) / 5


def test_flagged_samples_still_unpack_as_three():
    ready = pickle.loads(pickle.dumps(dfbank.Stream(FS, flags=True).push(np.zeros(999))))
    clean, trusted, run = ready
    assert clean.shape == trusted.shape == run.shape == ready.resolution.shape
    assert ready.beats.tolist() == []


@pytest.mark.parametrize("method", [LIVE, "enhancer-small"])
@pytest.mark.parametrize("fs", [FS, 360, 1000])
def test_flush_works_after_any_number_of_samples(method, fs):
    stream, x = dfbank.Stream(fs, method, flags=True), synthetic_ecg(1, fs)[0]
    for count in (0, 1, 2, 20, 33, 150):
        parts = pushed(stream, x[:count], 7)
        assert len(joined(parts, "clean")) == len(joined(parts, "resolution")) == count


def test_patients_who_join_late_get_what_they_would_alone():
    x = np.array([n + synthetic_ecg(12, FS, 60 + 20 * n, n)[0] for n in range(4)])
    x[1, :700], x[2], x[3, 1000:1400] = np.nan, np.nan, np.nan
    parts = pushed(dfbank.Stream(FS, LIVE, flags=True), x, 100)
    np.testing.assert_allclose(joined(parts, "clean"), dfbank.denoise(x, FS, LIVE), atol=1e-4)
    assert not joined(parts, "trusted")[np.isnan(x)].any()
    for lead, beats in enumerate(zip(*(part.beats for part in parts), strict=True)):
        alone = pushed(dfbank.Stream(FS, LIVE, flags=True), x[lead], 3000)
        np.testing.assert_array_equal(np.concatenate(beats), joined(alone, "beats"))
        assert np.isfinite(x[lead, np.concatenate(beats)]).all()


@pytest.mark.parametrize("method", [LIVE, "enhancer-small"])
def test_no_beat_is_drawn_in_an_asystole_in_light_noise(method):
    ecg, true = synthetic_ecg(45, FS)
    ecg[true[14] - FS // 4 :] = ecg[true[14] - FS // 4]
    white = np.random.default_rng(0).standard_normal(len(ecg))
    leads = np.array(
        [ecg + 0.02 * x for x in (white, *(synthetic_noise(45, FS, n) for n in (0, 1)))]
    )
    for beats in beats_of(method, leads):
        np.testing.assert_allclose(beats[beats > 1], true[:14][true[:14] > FS] / FS, atol=0.02)


@pytest.mark.parametrize("detector", [LIVE, "enhancer-small", "beats", "prompt"])
@pytest.mark.parametrize("at", [0.6, 25])
def test_every_live_detector_recovers(detector, at):
    ecg, true = synthetic_ecg(at + 16, FS)
    ecg = ecg + 0.01 * synthetic_noise(at + 16, FS)
    time = np.arange(len(ecg)) / FS - at
    after, before = time >= 0, (time < 0) & (time > -20)
    faults = {
        "pop": ecg + after * 100 * np.exp(-abs(time) / 0.2),
        "step": ecg + after * 300,
        "gap": np.where(before, np.nan, ecg),
        "saturated": np.where(before, 10, ecg),
        "lead off": np.where(before, 3 * np.random.default_rng(0).standard_normal(len(ecg)), ecg),
        "fall": ecg / (1 + 7 * after),
    }
    first = true[true / FS > at + (10 if detector == "beats" else 8)][0] / FS - 0.1
    expected = true[(true / FS > first) & (true < len(ecg) - FS)] / FS
    for name, beats in zip(faults, beats_of(detector, np.array([*faults.values()])), strict=True):
        found = beats[(beats > first) & (beats < expected[-1] + 0.1)]
        np.testing.assert_allclose(found, expected, atol=0.05, err_msg=name)


class Smoother(torch.nn.Module):
    """Neither keeps nor removes an offset, works in frames of 5, and looks 9 samples ahead."""

    fs, ahead_s, behind_s, hop = 200, 9 / 200, 0.2, 5

    def forward(self, x):
        frames = F.avg_pool1d(F.pad(x[:, None], (30, 10), "replicate"), 40, 5)[:, 0]
        return frames.repeat_interleave(5, -1)[:, : x.shape[-1]].tanh()


@pytest.mark.parametrize("fs", [200, 360])
def test_a_users_causal_model_streams_as_it_denoises(fs):
    x = np.array([0.5 + synthetic_ecg(8, fs, seed=n)[0] for n in (0, 1)])
    x[1, : 2 * fs + 3] = np.nan
    stream = dfbank.Stream(fs, Smoother())
    assert stream.latency_s < 0.11
    for size in (7, 1000):
        result = np.concatenate(pushed(stream, x, size), -1)
        np.testing.assert_allclose(result, dfbank.denoise(x, fs, Smoother()), atol=1e-5)


@pytest.mark.parametrize("claim", [{"ahead_s": 0}, {"behind_s": 0, "hop": 1}, {"hop": 1}])
def test_a_model_that_looks_further_than_it_says_is_warned_of(claim):
    with pytest.warns(UserWarning, match="more of the signal than it says"):
        dfbank.Stream(200, type("Liar", (Smoother,), claim)())


def test_a_span_that_makes_no_sense_is_refused():
    with pytest.raises(dfbank.DfbankError, match="ahead_s must be zero or more"):
        dfbank.Stream(200, type("Wrong", (Smoother,), {"ahead_s": -1})())


def test_time_first_chunks_are_told_from_a_few_samples_of_many_leads():
    leads = np.array([n + synthetic_ecg(1, FS, seed=n)[0] for n in range(20)])
    with pytest.raises(dfbank.DfbankError, match="time must come last"):
        dfbank.Stream(FS).push(leads[0, :, None])
    with pytest.warns(UserWarning, match="taken as 250 leads"):
        dfbank.Stream(FS).push(leads[:3].T)
    assert dfbank.Stream(FS).push(leads[:, :5]).shape == (20, 0)
    (stream := dfbank.Stream(FS)).push(leads[:, :0])
    assert stream.push(leads[:, :1]).shape == (20, 0)


def test_an_offset_does_not_make_the_filter_bank_detector_find_beats_in_a_quiet_asystole():
    ecg, true = synthetic_ecg(60, FS)
    ecg[true[20] - FS // 4 :] = 0.4
    x = ecg + 0.003 * synthetic_noise(60, FS)
    assert dfbank.detect_beats(x, FS, "filterbank").max() < true[20]
