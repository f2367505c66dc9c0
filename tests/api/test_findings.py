"""Every call reads one set of findings, so they all agree."""

import numpy as np
import pytest
import torch
import wfdb
from hypothesis import given
from hypothesis import strategies as st

import dfbank
from dfbank.data import synthetic_ecg, synthetic_noise
from dfbank.quality.runs import agreeing_with_labels
from dfbank.quality.spans import merge_spans, spans
from dfbank.runtime.findings import Findings, _with_runs
from dfbank.runtime.flags import QualityFlags


def with_a_run_and_noise():
    """At 250 Hz: six broad beats at 130 bpm from 10 s on, a burst of noise, and a gap."""
    x, time_s = synthetic_ecg(30, 250)[0], np.arange(7500) / 250
    x[2450:3250] = 0
    for beat in 10.1 + 0.46 * np.arange(6):
        x += -1.4 * np.exp(-0.5 * ((time_s - beat) / 0.035) ** 2)
        x += 0.6 * np.exp(-0.5 * ((time_s - beat - 0.23) / 0.06) ** 2)
    x += synthetic_noise(30, 250) * np.where(abs(time_s - 20) < 1.5, 3, 0.01)
    x[6500:6700] = np.nan
    return x


def events_of(found, kind, fs):
    rows = found.events[found.events["kind"] == kind]
    return (rows[["start_s", "end_s"]].to_numpy() * fs).round().astype(int).tolist()


def assert_the_calls_agree(x, fs, method="enhancer"):
    measured, enhanced = dfbank.measure(x, fs, method), dfbank.enhance(x, fs, method)
    analysed, rate = dfbank.analyse(x, fs, method), dfbank.heart_rate(x, fs, method=method)
    beats = measured.beats
    for other in (enhanced.beats, analysed.beats, rate.beats, dfbank.detect_beats(x, fs, method)):
        assert other.tolist() == beats["sample"].tolist()
    assert (analysed.ventricular > 0.5).tolist() == (beats["label"] == "V").tolist()
    runs = events_of(measured, "ventricular_run", fs)
    assert runs == analysed.ventricular_runs.tolist()
    assert runs == spans(torch.from_numpy(enhanced.ventricular_run)).tolist()
    assert (
        events_of(measured, "untrusted", fs) == spans(torch.from_numpy(~enhanced.trusted)).tolist()
    )
    for first, stop in runs:
        labels = set(beats["label"][beats["sample"].between(first, stop)])
        assert not labels or labels - {"N", "S"}
        assert any(start <= first and stop <= end for start, end in rate.discarded)
    is_known = np.isfinite(analysed.rr_s)
    np.testing.assert_allclose(1000 * analysed.rr_s[is_known], beats["rr_ms"][is_known], rtol=1e-5)
    return measured


@pytest.mark.parametrize("method", ["enhancer", "enhancer-small"])
def test_the_calls_agree(method):
    found = assert_the_calls_agree(with_a_run_and_noise(), 250, method)
    assert {"ventricular_run", "untrusted"} <= set(found.events["kind"])


@pytest.mark.parametrize(("name", "start_s", "least_run_s"), [("223", 570, 30), ("222", 1500, 0)])
def test_they_agree_on_slow_tachycardia_and_on_flutter(real_data, name, start_s, least_run_s):
    x = dfbank.read(real_data / "mitdb" / name).ecg[0].data[360 * start_s : 360 * (start_s + 60)]
    runs = np.reshape(events_of(assert_the_calls_agree(x, 360), "ventricular_run", 1), (-1, 2))
    assert np.diff(runs).sum() >= least_run_s if least_run_s else not len(runs)


def test_joint_leads_and_the_written_annotations_agree_too(cli, tmp_path):
    leads = np.nan_to_num([x := with_a_run_and_noise(), -0.5 * np.roll(x, 2)])
    record = dfbank.write(leads, tmp_path / "a.hea", 250)
    leads = np.array([each.samples for each in dfbank.read(record).ecg])
    measured, enhanced = dfbank.measure(leads, 250), dfbank.enhance(leads, 250, joint=True)
    assert enhanced.beats.tolist() == measured.beats["sample"].tolist()
    runs = spans(torch.from_numpy(enhanced.ventricular_run.any(0))).tolist()
    assert runs == events_of(measured, "ventricular_run", 250) != []
    assert cli("denoise", record, "-o", tmp_path / "out", "--annotate")[0] == 0
    marks = wfdb.rdann(str(tmp_path / "out/a"), "dfbank")
    written = list(zip(marks.sample, marks.symbol, strict=True))
    expected = measured.beats[["sample", "label"]].replace("Q", "/").itertuples(index=False)
    assert [each for each in written if each[1] in "NSV/"] == list(map(tuple, expected))
    assert [sample for sample, symbol in written if symbol == '"'] == np.ravel(runs).tolist()


@given(
    st.lists(st.tuples(st.integers(0, 300), st.integers(1, 80))),
    st.dictionaries(st.integers(0, 300), st.booleans()),
)
def test_no_run_lies_over_narrow_beats_alone_and_none_with_a_broad_beat_is_lost(starts, kinds):
    runs = merge_spans(
        torch.tensor([[a, a + n] for a, n in starts], dtype=torch.long).reshape(-1, 2)
    )
    beats = torch.tensor(sorted(kinds), dtype=torch.long)
    is_narrow = torch.tensor([kinds[each] for each in sorted(kinds)], dtype=torch.bool)
    kept = agreeing_with_labels(runs, beats, is_narrow, 10).tolist()
    for first, stop in kept:
        inside = [narrow for beat, narrow in kinds.items() if first <= beat <= stop]
        assert not inside or not all(inside)
    for first, stop in runs.tolist():
        if any(first <= beat < stop and not narrow for beat, narrow in kinds.items()):
            assert [first, stop] in kept


@pytest.mark.parametrize(
    ("runs_s", "is_run"), [([8, 8], True), ([8, 8, 0], True), ([8, 0], False), ([3, 3], False)]
)
def test_only_a_sustained_run_in_most_leads_overrules_normal_labels(runs_s, is_run):
    none, beats = torch.zeros(0, 2, dtype=torch.long), torch.arange(5, 200, 5)
    flagged = dict.fromkeys(("noise", "flat", "clipped", "missing"), none)
    seen = [torch.tensor([[50, 50 + 10 * each]])[: each > 0] for each in runs_s]
    values = {
        "labels": np.zeros(39, int),
        "ventricular": np.zeros(39),
        "is_normal": np.ones(39) > 0,
    }
    leads = [QualityFlags(flagged, none, none, each) for each in seen]
    found = _with_runs(Findings(10, 200, beats, values, leads, True, none), none)
    assert found.runs.tolist() == [[50, 130]] * is_run
    assert beats[found.labels == "V"].tolist() == list(range(50, 130, 5)) * is_run
    assert found.leads[0].untrusted.tolist() == ([] if is_run else seen[0].tolist())
