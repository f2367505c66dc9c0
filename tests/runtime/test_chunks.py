from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dfbank
from dfbank.data import synthetic_ecg, synthetic_noise
from dfbank.runtime import chunks
from dfbank.transforms.resample import rate_ratio


def noisy(seconds, fs, seed=0):
    x = synthetic_ecg(seconds, fs, seed=seed)[0] + 0.2 * synthetic_noise(seconds, fs, seed)
    return x.astype(np.float32)


@given(length=st.integers(1, 10**9), fs=st.floats(50, 10_000), signals=st.integers(1, 64))
def test_chunks_cover_the_signal_once_and_stay_bounded(length, fs, signals):
    plan = chunks.plan_chunks(length, rate_ratio(fs, 360), signals)
    assert (plan[0].first, plan[-1].last, plan[-1].fade) == (0, length, 0)
    assert all(
        a.last == b.first and a.last + a.fade <= min(a.stop, b.last) for a, b in pairwise(plan)
    )
    assert max(chunk.stop - chunk.start for chunk in plan) < 2100 * fs


@pytest.mark.parametrize("name", [method.name for method in dfbank.methods()])
def test_no_seam_shows(name, monkeypatch):
    model = dfbank.load(name)
    x = noisy(135 + model.reach_s, 250)
    x[29_900:30_100] = np.nan
    whole = dfbank.denoise(x, 250, model)
    monkeypatch.setattr(chunks, "LONGEST_S", 120)
    assert len(chunks.plan_chunks(len(x), rate_ratio(250, 360), 1, model.reach_s)) == 2
    # These measure the baseline from each chunk's own mean.
    tolerance = 1e-2 if name == "cascade" or name.endswith("learned") else 1e-4
    np.testing.assert_allclose(dfbank.denoise(x, 250, model), whole, atol=tolerance, rtol=0)


def test_acceleration_is_cut_with_the_signal(monkeypatch):
    x, axes = noisy(170, 250), np.zeros((3, 170 * 50))
    axes[0, 130 * 50 : 140 * 50] = 3 * np.sin(np.arange(500))
    x[130 * 250 : 140 * 250] += 3 * synthetic_noise(10, 250, 1)
    whole = dfbank.denoise(x, 250, "motion-wiener", acceleration=axes, acceleration_fs=50)
    monkeypatch.setattr(chunks, "LONGEST_S", 120)
    parts = dfbank.denoise(x, 250, "motion-wiener", acceleration=axes, acceleration_fs=50)
    np.testing.assert_allclose(parts, whole, atol=1e-3)


@pytest.mark.parametrize("name", ["enhancer", "enhancer-small", "tf-wiener"])
def test_records_of_unequal_length_give_what_they_would_alone(name):
    records = [
        noisy(12, 250),
        noisy(3, 500, 1),
        np.stack([noisy(21, 250, 2)] * 2),
        noisy(12, 250, 3),
    ]
    rates = [250, 500, 250, 250]
    for result, x, fs in zip(
        dfbank.denoise_many(records, rates, name), records, rates, strict=True
    ):
        np.testing.assert_allclose(result, dfbank.denoise(x, fs, name), atol=1e-4)


def test_the_enhancer_takes_all_their_windows_in_one_batch():
    model, calls = dfbank.load("enhancer"), []
    model.network.register_forward_hook(lambda _, inputs, __: calls.append(len(inputs[0])))
    dfbank.denoise_many([noisy(seconds, 360) for seconds in (12, 15, 22)], 360, model)
    assert calls == [2 + 2 + 3]
    with pytest.raises(dfbank.DfbankError, match="2 rates for 1"):
        dfbank.denoise_many([noisy(1, 360)], [360, 250])
