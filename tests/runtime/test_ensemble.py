"""Beats that do not fit in memory at once give the composite that they would if they did."""

import numpy as np
import pytest

import dfbank
from dfbank.beats import selection
from dfbank.catalogue import COMPOSITES
from dfbank.data import synthetic_ecg, synthetic_noise
from dfbank.runtime import ensemble

X = synthetic_ecg(50, 128)[0] + 0.1 * synthetic_noise(50, 128)
CASES = [
    *((name, {}) for name in COMPOSITES if name != "tf-wiener-ideal"),
    ("hybrid", {"grouping": "block"}),
    ("hybrid", {"grouping": "random", "seed": 3}),
    ("incremental", {"step": 0.1}),
    ("trimmed", {"share": 0.3}),
    ("median", {"last": 5}),
    ("mean", {"last": 20}),
]


@pytest.mark.parametrize(("method", "settings"), CASES)
def test_a_composite_in_blocks(method, settings, monkeypatch):
    expected = dfbank.signal_average(X, 128, method, **settings)
    monkeypatch.setattr(ensemble, "SAMPLES_AT_ONCE", 700)
    monkeypatch.setattr(ensemble, "BLOCK", 1000)
    np.testing.assert_allclose(
        dfbank.signal_average(X, 128, method, **settings), expected, atol=1e-9
    )


def test_a_bad_setting_is_refused_in_blocks_too(monkeypatch):
    monkeypatch.setattr(ensemble, "SAMPLES_AT_ONCE", 700)
    with pytest.raises(dfbank.DfbankError, match="unknown grouping"):
        dfbank.signal_average(X, 128, "hybrid", grouping="other")


def test_the_same_beats_are_chosen_in_blocks(monkeypatch):
    x = X.copy()
    x[2000:2200] *= -1
    _, expected = dfbank.signal_average(x, 128, return_beats=True)
    assert not ((expected > 2010) & (expected < 2190)).any()
    monkeypatch.setattr(selection, "SAMPLES_PER_BLOCK", 2000)
    np.testing.assert_array_equal(dfbank.signal_average(x, 128, return_beats=True)[1], expected)
