"""The ``rhythm`` protocol's arithmetic, on findings whose score is known."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

from dfbank.data.databases.rhythm_marks import RhythmMarks
from dfbank.evaluation import rhythm
from dfbank.evaluation.measures import HolterLead
from dfbank.evaluation.protocols import Bench
from dfbank.measurement.events import event_table


def test_seconds_windows_and_strips_are_counted_as_the_protocol_says(small_data, monkeypatch):
    lead = HolterLead("100", np.sin(np.arange(60 * 500)), np.empty(0), np.empty(0))
    marks = RhythmMarks(1200 + np.array([20.0, 40, 50]), ["AFIB", "AFL", "N"])
    monkeypatch.setattr(rhythm, "holter_leads", lambda *_: [lead])
    monkeypatch.setattr(rhythm, "read_rhythm_marks", lambda _: marks)
    found = SimpleNamespace(
        events=event_table(atrial_fibrillation=np.array([[25.0, 55]])),
        trend=pd.DataFrame({"pr_ms": [150, 150, 150, np.nan, np.nan, np.nan]}),
    )
    row = rhythm.rhythm(
        lambda x, _: [found] * len(x), small_data, Bench(small_data, "test").material
    )
    expected = {"af_se": 75, "af_ppv": 75, "pr_in_af_pct": 50, "pr_in_sinus_pct": 200 / 3}
    assert row == {"strips_se": 100, "strips_false_pct": 100} | {
        f"{name}_{level}": value for name, value in expected.items() for level in ("clean", "6db")
    }
