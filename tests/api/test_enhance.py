"""``enhance`` and its verdicts, with a stand-in model whose answers are known."""

import numpy as np
import pytest
import scipy.signal
import torch

import dfbank
from dfbank.data import synthetic_ecg
from dfbank.nn.registry import build
from dfbank.runtime import chunks, engine

FS = 250


def during(flags, start_s, stop_s):
    return flags[..., round(start_s * FS) : round(stop_s * FS)]


def test_says_what_is_where(rule_enhancer, eventful):
    result = dfbank.enhance(eventful, FS)
    for start, stop in ((0, 9), (15, 29), (39, 49), (53, 70)):
        assert during(result.trusted & ~result.ventricular_run, start, stop).all()
    assert not during(result.trusted, 10, 14).any()
    assert not during(result.trusted, 50, 52).any()
    assert during(result.ventricular_run, 30.5, 37.5).all()
    assert during(result.error, 10, 14).mean() > 20 * during(result.error, 0, 9).mean()
    np.testing.assert_array_equal(np.isnan(result.error), np.isnan(eventful))
    np.testing.assert_allclose(result.clean, dfbank.denoise(eventful, FS), atol=1e-9)
    np.testing.assert_array_equal(result.beats, dfbank.detect_beats(eventful, FS))


@pytest.mark.parametrize("has_float64", [True, False])
def test_the_error_is_in_the_callers_unit(rule_enhancer, eventful, monkeypatch, has_float64):
    usual = dfbank.enhance(eventful, FS)
    monkeypatch.setattr(engine, "has_float64", lambda _: has_float64)
    scaled = dfbank.enhance(1000 * eventful, FS)
    np.testing.assert_allclose(np.nanmean(scaled.error), 1000 * np.nanmean(usual.error), rtol=1e-3)
    assert not during(scaled.trusted, 10, 14).any()
    assert during(scaled.trusted, 0, 9).all()


def test_chunks_give_what_one_pass_does(rule_enhancer, eventful, monkeypatch):
    x = np.tile(eventful, 2)[6000:]  # the second burst ends on the seam at 60 s
    whole = dfbank.enhance(x, FS)
    monkeypatch.setattr(chunks, "LONGEST_S", 60)
    parts = dfbank.enhance(x, FS)
    np.testing.assert_allclose(parts.error, whole.error, atol=1e-6)
    for name in ("trusted", "ventricular_run", "beats"):
        np.testing.assert_array_equal(getattr(parts, name), getattr(whole, name))


def test_flat_clipped_and_doubted_spans_are_not_trusted(rule_enhancer):
    x = synthetic_ecg(20, FS)[0] + 0.002 * np.random.default_rng(0).standard_normal(5000)
    flat, clipped, mouse = x.copy(), x.clip(max=0.6), np.tile(x[95:120], 200)
    flat[1010:1160] = 0
    trusted = dfbank.enhance(np.stack([flat, clipped, mouse]), FS).trusted
    assert not trusted[0, 1010:1160].any()
    assert not trusted[1, x > 0.6].any()
    assert trusted[:2].mean() > 0.8
    assert not trusted[2].any()


@pytest.mark.parametrize("architecture", ["enhancer", "enhancer-small"])
@pytest.mark.parametrize(("length", "fs"), [(1, 360), (40, 50), (3001, 977.3)])
def test_a_network_takes_any_shape_and_gives_tensors_for_tensors(architecture, length, fs):
    model, x = build(architecture, False, uncertainty=True), torch.randn(2, 3, length)
    x[0, 0], x[0, 1] = torch.nan, 7
    result = dfbank.enhance(x.requires_grad_(), fs, model)
    assert result.error.shape == result.trusted.shape == result.ventricular_run.shape == x.shape
    assert result.trusted.dtype == result.ventricular_run.dtype == torch.bool
    assert (result.clean.requires_grad, result.error.requires_grad) == (True, False)
    assert (result.error[1] >= 0).all()
    assert not (result.trusted | result.ventricular_run)[0, :2].any()
    assert [len(each) for each in result.beats] == [3, 3]
    torch.testing.assert_close(result.clean, dfbank.denoise(x, fs, model), equal_nan=True)


def test_jointly_a_heart_has_one_list_of_beats_and_each_lead_its_own_verdict(
    rule_enhancer, eventful
):
    ecg, beats = synthetic_ecg(20, FS)
    leads = np.stack([eventful[:5000], ecg])
    result = dfbank.enhance(leads, FS, joint=True)
    np.testing.assert_allclose(result.clean, dfbank.denoise(leads, FS, joint=True), atol=1e-9)
    np.testing.assert_allclose(result.beats, beats, atol=2)
    assert during(result.trusted, 10, 14).mean(-1).tolist() == [0, 1]


@pytest.mark.parametrize("method", ["wavelet", "enhancer-nstdb", torch.nn.Identity()])
def test_a_method_without_the_heads_is_told_of_those_that_have_them(method):
    with pytest.raises(dfbank.DfbankError, match="choose enhancer or enhancer-small"):
        dfbank.enhance(np.zeros(500), FS, method)


def test_no_interval_is_measured_across_a_run_or_a_doubt(rule_enhancer, eventful):
    found = dfbank.analyse(eventful, FS, "enhancer")
    np.testing.assert_allclose(found.ventricular_runs / FS, [[30, 38]], atol=0.4)
    assert np.diff(found.beats).max() > 7 * FS
    assert 0.7 < np.nanmin(found.rr_s) < np.nanmax(found.rr_s) < 1
    assert dfbank.analyse(eventful, FS).ventricular_runs is None


@pytest.mark.parametrize(("height", "is_pause"), [(0, True), (0.05, False)])
def test_the_heart_rate_takes_no_run_for_a_pause(rule_enhancer, height, is_pause):
    x = synthetic_ecg(40, FS)[0]
    wave = np.sin(2 * np.pi * 5 * np.arange(1000) / FS) * scipy.signal.windows.tukey(1000, 0.1)
    x[5000:6000] = height * wave
    x += 0.002 * np.random.default_rng(0).standard_normal(len(x))
    rate = dfbank.heart_rate(x, FS, np.zeros((3, len(x))))
    assert np.diff(rate.beats).max() > 3 * FS
    assert (rate.bpm[rate.bpm > 0].min() < 50) == is_pause
