"""Classification and the noise alert."""

import numpy as np
import pytest
import scipy.signal
import torch

import dfbank
from dfbank.data import synthetic_ecg, synthetic_noise
from dfbank.transforms import FilterBank
from dfbank.transforms.highpass import remove_wander

ECG, BEATS = synthetic_ecg(60, 360)


def with_ventricular_beats(indices):
    x, time = ECG.copy(), np.arange(len(ECG))
    for beat in BEATS[indices]:
        x[beat - 90 : beat + 160] = 0
        x += 1.5 * np.exp(-(((time - beat + 100) / 17) ** 2))
        x -= 0.4 * np.exp(-(((time - beat + 20) / 35) ** 2))
    return x


def test_one_analysis_feeds_everything(monkeypatch):
    calls, forward = [], FilterBank.forward
    monkeypatch.setattr(FilterBank, "forward", lambda *both: calls.append(1) or forward(*both))
    found = dfbank.analyse(ECG, 360)
    assert len(calls) == 1
    np.testing.assert_array_equal(found.beats, dfbank.detect_beats(ECG, 360, "filterbank"))
    np.testing.assert_allclose(found.rr_s, np.r_[np.nan, np.diff(found.beats) / 360], rtol=1e-6)


def test_the_feature_is_the_papers_energy_ratio():
    filters, x = FilterBank().filters(torch.zeros(1).double()).numpy(), remove_wander(ECG)
    bands = np.array([np.convolve(x, np.convolve(h, h[::-1]) / 32, "same") for h in filters[:5]])
    found = dfbank.analyse(ECG + 50, 360)
    around = found.beats[5:-5, None] + np.arange(-18, 19)
    low, wide = ((bands[:count].sum(0)[around] ** 2).sum(1) for count in (3, 5))
    np.testing.assert_allclose(found.low_band_share[5:-5], low / wide, atol=0.01)


@pytest.mark.parametrize("indices", [[10, 30, 41], list(range(1, 68, 2))], ids=["few", "bigeminy"])
@pytest.mark.parametrize("fs", [360, 1080])
def test_early_broad_beats_are_ventricular_and_are_not_noise(indices, fs):
    x = scipy.signal.resample_poly(with_ventricular_beats(indices), fs, 360)
    found = dfbank.analyse(x, fs)
    assert np.flatnonzero(found.ventricular > 0.5).tolist() == indices
    assert found.quality.min() > 0.5


@pytest.mark.parametrize("fs", [128, 360, 511.422])
@pytest.mark.parametrize("kind", ["mixed", "white"])
def test_flags_the_noisy_seconds(fs, kind):
    ecg, _ = synthetic_ecg(59.5, fs)
    white = np.random.default_rng(0).standard_normal(len(ecg))
    noise, time = synthetic_noise(59.5, fs) if kind == "mixed" else white, np.arange(len(ecg)) / fs
    found = dfbank.analyse(ecg + 0.5 * noise * ((time > 20) & (time < 30)), fs)
    assert found.quality.shape == (60,)
    np.testing.assert_allclose(found.flagged["noise"] / fs, [[20, 30]], atol=1.1)


def test_flags_flat_clipped_and_missing_signal():
    x = np.minimum(ECG * np.where(np.arange(len(ECG)) > BEATS[-3] - 100, 3, 1), 1.5)
    x[3600:4320], x[7300:7400] = 0.123, np.nan
    found = dfbank.analyse(x, 360)
    assert found.flagged["flat"].tolist() == [[3600, 4320]]
    assert found.flagged["missing"].tolist() == [[7300, 7400]]
    np.testing.assert_allclose(found.flagged["clipped"].mean(1), BEATS[-3:], atol=2)
    assert set(np.flatnonzero(found.quality == 0)) == {10, 11, 20, *(BEATS[-3:] // 360)}


def test_a_quiet_pause_is_not_noise():
    x = ECG.copy()
    x[BEATS[20] + 170 : BEATS[27] - 90] = 0
    found = dfbank.analyse(x + 0.005 * np.random.default_rng(0).standard_normal(len(x)), 360)
    assert found.quality.min() > 0.5
    assert found.rr_s[1:].max() > 5


@pytest.mark.parametrize("x", [np.zeros(900), np.full(900, np.nan), ECG[:1], ECG[100:190]])
def test_degenerate_input(x):
    found = dfbank.analyse(x, 360)
    assert len(found.beats) == len(found.rr_s) == len(found.ventricular) <= 1
    assert np.isfinite(found.quality).all()
    assert len(dfbank.heart_rate(x, 360).bpm) <= 1
    if len(x) == 900:
        assert found.quality.tolist() == [0, 0, 0]
