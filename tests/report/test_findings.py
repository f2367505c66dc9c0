"""The numbers behind the page, against signals whose truth is known."""

import json

import numpy as np
import pandas as pd
import pytest

import dfbank
from dfbank.api.measure import Measurements
from dfbank.data import synthetic_ecg
from dfbank.measurement.events import event_table
from dfbank.measurement.trend import INTERVALS
from dfbank.report.composites import BEFORE_S, composite_beats
from dfbank.report.moments import Shading, drawn_trend, find_moments
from dfbank.report.traces import fit_traces, outline

FS = 250


def test_the_composites_follow_an_st_depression_that_a_method_hid():
    ecg = synthetic_ecg(120, FS)[0]
    beats, depressed = dfbank.measure(ecg, FS).beats, ecg + 3
    for beat in beats["sample"][beats["time_s"] > 60]:
        depressed[beat + 15 : beat + 40] -= 0.2
    found = composite_beats(depressed, ecg, FS, beats, span_s=15)
    before, after = found.medians[..., round((BEFORE_S + 0.11) * FS)]
    np.testing.assert_allclose(before - after, [0] * 4 + [-0.2] * 4, atol=0.01)
    assert found.counts.min() >= 15
    assert (np.diff(found.boundaries) > 0).all()
    assert (found.boundaries[:, 2:4] * [-1, 1] > 0).all()


def test_moments_count_no_shaded_span_as_a_pause_but_hide_none():
    time_s = np.cumsum([1] * 10 + [3.6] + [1] * 10 + [8] + [0.8] * 8)
    beats = pd.DataFrame({"time_s": time_s, "rr_ms": 1000 * np.diff(time_s, prepend=np.nan)})
    noise, missing = np.array([[10.5, 13]]), np.array([[25.0, 30]])
    trend = {"start_s": [0.0, 10, 20, 30], "heart_rate_bpm": [60.0, 55, 20, 75], "st": np.nan}
    shading = Shading(*[np.r_[noise, missing]] * 2, missing)
    rest = {"lead": 0, "coverage": 1.0, "rate_coverage": 1.0} | dict.fromkeys(
        ("st_error", *INTERVALS), np.nan
    )
    drawn = drawn_trend(pd.DataFrame(trend | rest), 40, shading)

    def moments(runs):
        found = Measurements(beats, None, event_table(ventricular_run=runs), None)
        return {each.label: each.value for each in find_moments(found, drawn, 40, shading, 1)}

    usual = {"Slowest rate": 55, "Fastest rate": 75, "Longest RR": 1}
    assert moments(noise[:0]) == pytest.approx(usual | {"No beats found, not trusted": 3.6})
    assert moments(noise) == pytest.approx(usual | {"Longest run": 2.5})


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
