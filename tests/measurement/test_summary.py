"""What a recording's summary says, and leaves out."""

import numpy as np
import pandas as pd
import pytest

from dfbank.measurement.summary import sure_st, usual, usual_variability
from dfbank.measurement.trend import LEAD_VALUES, Trust, trend


def table(**columns):
    found = pd.DataFrame({"coverage": 1.0, "st_error": 0.01} | columns)
    return found.assign(start_s=10.0 * found.index)


@pytest.mark.parametrize(
    ("known", "count", "value"), [(1, 30, np.nan), (15, 30, 160), (40, 8640, 160)]
)
def test_a_figure_needs_a_fair_share_of_the_time_or_five_minutes(known, count, value):
    found = usual(table(pr_ms=[160] * known + [np.nan] * (count - known)), "pr_ms", 10 * count)
    assert found == pytest.approx((value, known / count), nan_ok=True)


def test_no_extreme_comes_from_amid_artefact_or_has_a_large_error():
    coverage, error = np.repeat([1, 0, 1, 0, 1.0], [10, 6, 1, 6, 10]), np.full(33, 0.01)
    coverage[2], error[4] = 0.4, 1
    levels = sure_st(table(st=np.ones(33), coverage=coverage, st_error=error), 330, 0.1)[0]
    assert np.flatnonzero(np.isfinite(levels)).tolist() == [0, 1, 3, *range(5, 10), *range(23, 33)]


def test_a_last_short_span_is_no_five_minutes():
    hrv = pd.DataFrame({"sdnn_ms": [50.0, 9], "duration_s": [300, 5], "coverage": 1.0})
    assert usual_variability(hrv, "sdnn_ms", 305) == pytest.approx((50, 300 / 305))
    assert usual_variability(hrv[1:], "sdnn_ms", 5) == (9, 1)


@pytest.mark.parametrize(
    ("steps", "rate"),
    [
        ([0.4] * 24, 150),
        ([0.22] * 44, np.nan),
        ([0.25, 0.5, 0.75] * 6, np.nan),
        ([0.4] * 4, np.nan),
    ],
    ids=["tachycardia", "flutter", "some waves marked", "few waves marked"],
)
def test_a_ventricular_run_has_no_qt_and_a_rate_only_if_it_has_orderly_beats(steps, rate):
    time_s = 0.1 + np.cumsum([0, *steps])
    beats = pd.DataFrame({"time_s": time_s, "rr_ms": 1000 * np.r_[np.nan, steps], "label": "N"})
    values = dict.fromkeys(LEAD_VALUES, np.ones((1, len(beats))))
    trust = Trust(np.ones((1, len(beats)), bool), [np.empty((0, 2))], np.array([[0.0, 10]]))
    (row,) = trend(beats, values, trust, [0], 10, 10).itertuples()
    assert (row.heart_rate_bpm, row.qt_ms) == pytest.approx((rate, np.nan), nan_ok=True)
