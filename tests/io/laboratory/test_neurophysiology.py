"""FIF and EEGLAB files as MNE writes them, and Parquet as pandas does."""

import datetime

import mne
import numpy as np
import pandas as pd
import pytest

import dfbank
from dfbank.data import synthetic_ecg
from dfbank.io.folders import find_recordings
from tests.io.test_stacks import FAST, denoised, leads

ECG = synthetic_ecg(6, 250)[0]


def raw(names, kinds):
    info = mne.create_info(names, 250, kinds)
    found = mne.io.RawArray(np.outer([1e-3, 2e-3], ECG), info, first_samp=500, verbose="error")
    found.set_meas_date(datetime.datetime(2024, 3, 1, 9, tzinfo=datetime.UTC))
    return found.set_annotations(mne.Annotations([1.5], [0], ["go"]))


@pytest.mark.parametrize("name", ["a_raw.fif", "a.fif.gz"])
def test_fif_goes_by_the_type_of_a_channel(cli, tmp_path, name):
    raw(["1", "BIO2"], ["misc", "ecg"]).save(path := tmp_path / name, verbose="error")
    recording = dfbank.read(path)
    assert [(x.name, x.unit, x.fs) for x in recording.ecg] == [("ECG BIO2", "mV", 250)]
    np.testing.assert_allclose(recording.ecg[0].samples, 2 * ECG, atol=1e-6)
    assert recording.annotations == ((1.5, None, "go"),)
    assert recording.start_time == datetime.time(9, 0, 2)
    out = tmp_path / "out"
    assert cli("denoise", tmp_path, "-o", out, *FAST)[0] == 0
    np.testing.assert_allclose(leads(next(out.glob("*.hea")))[0, 0], denoised(2 * ECG), atol=1e-3)


def test_eeglab_goes_by_its_name(tmp_path):
    raw(["Cz", "EKG"], "eeg").export(path := tmp_path / "a.set", verbose="error")
    np.testing.assert_allclose(leads(path)[0], [2 * ECG], atol=1e-5)


@pytest.mark.parametrize("suffix", ["fif", "set", "parquet"])
def test_one_that_is_cut_short_is_refused(refusal, tmp_path, suffix):
    path, content = tmp_path / f"a_raw.{suffix}", raw(["Cz", "ECG"], ["eeg", "ecg"])
    if suffix == "parquet":
        content.to_data_frame().to_parquet(path)
    else:
        (content.save if suffix == "fif" else content.export)(path, verbose="error")
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert "cut short" in refusal("denoise", path, "-o", tmp_path / "out", *FAST)


@pytest.mark.parametrize("clock", ["seconds", "index", "attrs"])
def test_parquet(tmp_path, clock):
    table = pd.DataFrame({"II [mV]": pd.array(ECG, "Float64"), "note": "text"})
    table.iloc[7, 0] = pd.NA
    if clock == "seconds":
        table["time"] = np.arange(1500) / 250
    elif clock == "index":
        table.index = pd.date_range("2024-03-01 09:00", periods=1500, freq="4ms")
    else:
        table.attrs["fs"] = 250
    table.to_parquet(path := tmp_path / "a.parquet")
    (lead,) = (recording := dfbank.read(path)).ecg
    assert (lead.name, lead.unit, lead.fs) == ("II", "mV", 250)
    assert recording.start_time == (datetime.time(9) if clock == "index" else None)
    np.testing.assert_array_equal(lead.samples, np.where(np.arange(1500) == 7, np.nan, ECG))


@pytest.mark.parametrize(("name", "naming"), [("a_raw.fif", "neuromag"), ("a_meg.fif", "bids")])
def test_a_split_fif_is_one_recording_and_a_namesake_is_another(tmp_path, name, naming):
    info = mne.create_info([f"ECG{n}" for n in range(12)], 250, "ecg")
    long = mne.io.RawArray(np.tile(ECG, (12, 30)), info, verbose="error")
    parts = long.save(tmp_path / name, split_size="2MB", split_naming=naming, verbose="error")
    for other in ("run.fif", "run-1.fif"):
        raw(["1", "2"], "ecg").save(tmp_path / other, verbose="error")
    assert len(parts) > 1
    found = [each.path.name for each in find_recordings([tmp_path])]
    assert found == [parts[0].name, "run-1.fif", "run.fif"]


def test_parquets_text_columns_are_read_as_those_of_a_csv(tmp_path):
    times = pd.date_range("2024-03-01 10:00", periods=len(ECG), freq="4ms").astype(str)
    labels = ["N" if n % 300 == 0 else None for n in range(len(ECG))]
    table = pd.DataFrame({"time": times, "ECG": ECG.astype(str), "label": labels})
    table.to_csv(tmp_path / "a.csv", index=False)
    table.to_parquet(tmp_path / "a.parquet")
    text, ours = (dfbank.read(tmp_path / name) for name in ("a.csv", "a.parquet"))
    assert (ours.ecg[0].fs, ours.start_time, len(ours.annotations)) == (250, text.start_time, 5)
    assert ours.annotations == text.annotations
    np.testing.assert_array_equal(ours.ecg[0].samples, ECG)


def test_a_lack_of_memory_is_not_called_damage(tmp_path, monkeypatch):
    pd.DataFrame({"ECG": ECG}).to_parquet(path := tmp_path / "a.parquet")
    monkeypatch.setattr(pd, "read_parquet", lambda *_, **__: np.empty(2**55))
    with pytest.raises(dfbank.DfbankError, match="needs more memory"):
        dfbank.read(path, 250)
