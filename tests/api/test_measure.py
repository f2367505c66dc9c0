"""``dfbank.measure`` with the shipped heads, on signals whose truth is known."""

import numpy as np
import pandas as pd
import pytest
import torch

import dfbank
from dfbank.data import synthetic_ecg, synthetic_noise
from dfbank.runtime import chunks

FS = 250
ECG, BEATS = synthetic_ecg(40, FS)
NOISE = synthetic_noise(40, FS)
TABLES = ("beats", "trend", "events", "hrv")
each_model = pytest.mark.parametrize("method", ["enhancer", "enhancer-small"])


def drawn(beats_s, seconds, p_s=0.15, t_s=0.27, st=0.0, wide=()):
    """Bell-shaped waves at given times. The beats in ``wide`` are ventricular."""
    lags = np.arange(seconds * FS) / FS - np.asarray(beats_s)[:, None]

    def bell(at, width):
        return np.exp(-0.5 * ((lags - at) / width) ** 2)

    usual = bell(0, 0.011) - 0.1 * bell(-0.027, 0.008) - 0.2 * bell(0.028, 0.009)
    usual += 0.3 * bell(t_s, 0.04) + (0.13 * bell(-p_s, 0.02) if p_s else 0)
    usual += st * np.interp(lags, [0.02, 0.05, 0.17, 0.3], [0, 1, 1, 0])
    ectopic = -1.4 * bell(0.01, 0.035) + 0.6 * bell(0.24, 0.06)
    lead = np.where(np.isin(np.arange(len(lags)), wide)[:, None], ectopic, usual).sum(0)
    return lead + 0.004 * np.random.default_rng(0).standard_normal(len(lead))


@each_model
def test_the_tables_agree_with_the_beats_and_with_each_other(method):
    found = dfbank.measure(ECG + 0.05 * NOISE, FS, method)
    beats, trend = found.beats, found.trend
    np.testing.assert_allclose(beats["sample"], BEATS, atol=1)
    assert (set(beats["label"]), beats["trusted"].all(), len(found.events)) == ({"N"}, True, 0)
    order = ["p_onset", "p_offset", "qrs_onset", "sample", "qrs_offset", "t_offset"]
    assert (np.diff(beats[order][1:-1]) >= 0).all()
    assert trend["start_s"].tolist() == [0, 10, 20, 30]
    rr_s = np.diff(BEATS) / FS
    assert trend["heart_rate_bpm"].mean() == pytest.approx(60 / rr_s.mean(), abs=0.5)
    qt_ms = 1000 / FS * (beats["t_offset"] - beats["qrs_onset"]).median()
    assert trend["qt_ms"].median() == pytest.approx(qt_ms, abs=5)
    np.testing.assert_allclose(
        trend["qtc_ms"], trend["qt_ms"] * np.cbrt(trend["heart_rate_bpm"] / 60)
    )
    assert found.hrv["sdnn_ms"][0] == pytest.approx(1000 * rr_s.std(), rel=0.1)


@pytest.mark.parametrize("noise", [0, 0.1])
def test_intervals_and_the_st_level_follow_a_change(noise):
    def row(**shape):
        lead = drawn(np.arange(0.6, 40, 0.9), 40, **shape) + noise * NOISE
        return dfbank.measure(lead, FS, window_s=40).trend.iloc[0].astype(float)

    usual = row()
    assert (row(p_s=0.21) - usual)["pr_ms"] == pytest.approx(60, abs=12)
    assert (row(t_s=0.34) - usual)["qt_ms"] == pytest.approx(70, abs=12)
    assert (row(st=-0.2) - usual)["st"] == pytest.approx(-0.2, abs=0.025)
    assert abs(usual["st"]) < 2 * usual["st_error"] + 0.01


def test_fibrillation_has_no_p_waves_and_no_pr():
    beats_s = np.cumsum(np.random.default_rng(1).uniform(0.45, 1.1, 24))
    phase = np.cumsum(np.random.default_rng(2).normal(0.15, 0.06, 20 * FS))
    found = dfbank.measure(drawn(beats_s, 20, p_s=0) + 0.03 * np.sin(phase), FS)
    assert found.beats["p_onset"].notna().mean() < 0.1
    assert found.trend["pr_ms"].isna().all()
    assert found.trend["qt_ms"].notna().all()


def paroxysm():
    """Sinus rhythm, and fibrillation from 30 s to 70 s."""
    irregular = 30 + np.cumsum(np.random.default_rng(1).uniform(0.45, 1.1, 70))
    sinus = drawn(np.r_[0.6:30:0.9, 70.6:100:0.9], 100)
    waves = 0.03 * np.sin(np.cumsum(np.random.default_rng(2).normal(0.15, 0.06, 100 * FS)))
    is_in = np.abs(np.arange(100 * FS) / FS - 50) < 20
    return sinus + drawn(irregular[irregular < 70], 100, p_s=0) + waves * is_in


@each_model
def test_fibrillation_is_listed_and_has_no_pr_no_s_and_no_variability(method):
    found = dfbank.measure(paroxysm() + 0.05 * synthetic_noise(100, FS), FS, method)
    (event,) = found.events.itertuples()
    assert event[1:4] == ("atrial_fibrillation", pytest.approx(30, abs=4), pytest.approx(70, abs=4))
    inside = found.beats[found.beats["time_s"].between(event.start_s, event.end_s, "left")]
    assert set(inside["label"]) == {"N"}
    assert inside[["p_onset", "p_offset", "nn_ms"]].isna().all(axis=None)
    assert found.trend["pr_ms"].notna().tolist() == [True] * 3 + [False] * 4 + [True] * 3


def test_the_commands_summary_and_annotations_know_of_fibrillation(cli, tmp_path):
    path = dfbank.write(paroxysm(), tmp_path / "af.csv", FS, unit="mV")
    assert "possible atrial fibrillation" in cli("measure", path, "-o", tmp_path / "out")[1]
    row = pd.read_csv(tmp_path / "out" / "measurements.csv").iloc[0]
    assert (row["atrial_fibrillation_share"], row["pr_coverage"]) == pytest.approx(
        (0.4, 0.6), abs=0.08
    )
    cli("denoise", path, "-o", tmp_path / "clean", "--format", "edf", "--annotate")
    assert {each.text for each in dfbank.read(tmp_path / "clean/af.edf").annotations} == {"beat"}


def test_a_level_line_has_no_t_wave():
    beats_s, lead = np.arange(0.6, 20, 1.0), drawn(np.arange(0.6, 20, 1.0), 20, t_s=100)
    found = dfbank.measure(lead, FS)
    assert (len(found.beats), found.beats["t_offset"].count()) == (len(beats_s), 0)
    assert (found.trend["qt_ms"].count(), found.trend["pr_ms"].count()) == (0, 2)


def test_a_clipped_tip_voids_the_shape_and_not_the_time_and_each_span_has_its_reason():
    lead = ECG.clip(max=0.6) + 0.0
    lead[10 * FS : 13 * FS], lead[20 * FS : 23 * FS] = np.nan, 0.1
    found = dfbank.measure(lead, FS)
    reasons = found.events.set_index(
        pd.IntervalIndex.from_arrays(*found.events.iloc[:, 1:3].T.values)
    )
    times = [11.5, 21.5, BEATS[-3] / FS]
    assert reasons.loc[times, "reason"].tolist() == ["missing", "flat", "clipped"]
    last = found.beats[-10:]
    assert (last["trusted"].any(), last["timing_trusted"].all()) == (False, True)
    assert found.trend.iloc[-1][["coverage", "rate_coverage"]].tolist() == pytest.approx(
        [0, 1], abs=0.1
    )


def test_lead_names_may_be_any_sequence():
    found = dfbank.measure([ECG[:2500]] * 2, FS, "enhancer-small", leads=pd.Index(["I", "II"]))
    assert found.trend["lead"].tolist() == ["I", "II"]


def test_a_ventricular_beat_a_run_and_a_pause():
    steps = [0.9] * 6 + [0.5, 1.3] + [0.9] * 5 + [0.45] * 4 + [1.2] + [0.9] * 5 + [4] + [0.9] * 6
    beats_s, wide = np.cumsum(steps), [6, 13, 14, 15, 16]
    found = dfbank.measure(drawn(beats_s, 29, wide=wide), FS)
    assert np.flatnonzero(found.beats["label"] == "V").tolist() == wide
    events = found.events.set_index("kind")[["start_s", "end_s"]]
    np.testing.assert_allclose(events.loc["ventricular_run"], beats_s[[13, 16]], atol=0.5)
    np.testing.assert_allclose(events.loc["pause"], beats_s[[22, 23]], atol=0.02)
    assert found.hrv["rmssd_ms"][0] < 3


def test_a_good_lead_makes_up_for_a_dead_one_and_units_stay_apart():
    gappy = ECG.copy()
    gappy[10 * FS : 20 * FS] = np.nan
    found = dfbank.measure([gappy, -700 * ECG + 50, 0 * ECG], FS, leads=["I", "II", "off"])
    assert (len(found.beats), found.beats["trusted"].all()) == (len(BEATS), True)
    st = found.trend.pivot_table("st", "start_s", "lead", dropna=False)
    assert st.isna().sum().to_dict() == {"I": 1, "II": 0, "off": 4}
    np.testing.assert_allclose(st["II"][0] / -700, st["I"][0], atol=0.015)
    alone = dfbank.measure(gappy, FS)
    assert alone.events["kind"].tolist() == ["untrusted"]
    assert alone.beats["rr_ms"].max() < 1000


@each_model
@pytest.mark.parametrize(
    "x",
    [np.zeros(2500), np.full(2500, np.nan), np.random.default_rng(0).normal(size=2500), ECG[:3]],
    ids=["flat", "missing", "noise", "short"],
)
def test_nothing_is_guessed(x, method):
    found = dfbank.measure(x, FS, method)
    assert found.trend.loc[:, "heart_rate_bpm":"st_error"].isna().all(axis=None)
    assert not found.trend[["coverage", "rate_coverage"]].any(axis=None)
    assert not found.beats["trusted"].any()
    assert set(found.events["kind"]) <= {"untrusted"}
    assert found.hrv["coverage"].tolist() == [0]


@pytest.mark.parametrize("shift", [-1, 1])
def test_chunks_lose_and_double_no_beat_on_a_seam(monkeypatch, shift):
    ecg, beats = synthetic_ecg(135, FS)
    ecg = ecg[beats[beats > 61 * FS][0] - 60 * FS + shift :]
    ecg[55 * FS : 57 * FS] = 0.25
    whole = dfbank.measure(ecg, FS, "enhancer-small")
    monkeypatch.setattr(chunks, "LONGEST_S", 60)
    found = dfbank.measure(ecg, FS, "enhancer-small")
    pd.testing.assert_frame_equal(found.beats, whole.beats, atol=1.01, rtol=0)
    pd.testing.assert_frame_equal(found.events, whole.events)


def test_hearts_in_a_batch_are_measured_as_alone():
    rows = torch.tensor(np.stack([ECG[:2500], ECG[3000:5500] + 0.1 * NOISE[:2500]]))
    for found in (dfbank.measure(rows, FS, joint=False), dfbank.measure(rows[:, None], FS)):
        for row, each in zip(rows, found, strict=True):
            alone = dfbank.measure(row.numpy(), FS)
            for name in TABLES:
                pd.testing.assert_frame_equal(getattr(each, name), getattr(alone, name), atol=0.05)


def test_the_heads_say_when_they_may_not_suit_a_model():
    model = dfbank.load("enhancer-small")
    model.network.embed.weight *= 1.1
    with pytest.warns(UserWarning, match="trained further"):
        dfbank.measure(ECG, FS, model)
    with pytest.raises(dfbank.DfbankError, match="--task waves"):
        dfbank.measure(ECG, FS, dfbank.nn.SmallEnhancer(uncertainty=True))


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"method": "wavelet"}, "choose enhancer"),
        ({"window_s": 0}, "1 s or more"),
        ({"window_s": float("nan")}, "1 s or more"),
        ({"leads": ["I", "II"]}, "each of the 1 leads"),
    ],
)
def test_refusals(options, advice):
    with pytest.raises(dfbank.DfbankError, match=advice):
        dfbank.measure(ECG, FS, **options)
