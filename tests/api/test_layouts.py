"""``denoise`` with a function, another axis or pandas, and ``write``."""

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import torch
import wfdb

import dfbank
from dfbank.catalogue import FORMATS
from dfbank.data import synthetic_ecg

X = np.array([synthetic_ecg(4, 250, seed=seed)[0] for seed in range(3)])
EXPECTED = dfbank.denoise(X, 250, "wavelet")


def lowpass(x, fs):
    return scipy.signal.sosfiltfilt(scipy.signal.butter(4, 40, fs=fs, output="sos"), x)


def test_a_function_gets_the_callers_rate_and_finite_samples():
    np.testing.assert_array_equal(dfbank.denoise(X, 250, lowpass), lowpass(X, 250))
    gappy = X.copy()
    gappy[1, 300:320] = np.nan
    (result,) = dfbank.denoise_many([torch.from_numpy(gappy)], 250, lowpass)
    np.testing.assert_array_equal(result.isnan(), np.isnan(gappy))
    dfbank.denoise(gappy, 250, lambda x, fs: np.multiply(x, 0, out=x))
    assert gappy[0].any()
    with pytest.raises(dfbank.DfbankError, match="its input's shape"):
        dfbank.denoise(X, 250, lambda x, fs: x[..., 1:])


@pytest.mark.parametrize("axis", [0, 1, -2])
def test_time_may_be_any_axis(axis):
    result = dfbank.denoise(np.moveaxis(X[None], -1, axis), 250, "wavelet", axis=axis)
    np.testing.assert_array_equal(np.moveaxis(result, axis, -1)[0], EXPECTED)
    with pytest.raises(dfbank.DfbankError, match="no axis 2"):
        dfbank.denoise(X, 250, "wavelet", axis=2)


def test_pandas_objects_come_back_with_their_labels():
    index = pd.date_range("2026-01-01", periods=1000, freq="4ms")
    frame, expected = (pd.DataFrame(x.T, index, ["I", "II", "V1"]) for x in (X, EXPECTED))
    pd.testing.assert_frame_equal(dfbank.denoise(frame, 250, "wavelet"), expected)
    pd.testing.assert_frame_equal(dfbank.denoise(frame.T, 250, "wavelet"), expected.T)
    pd.testing.assert_series_equal(dfbank.denoise(frame["II"], 250, "wavelet"), expected["II"])
    nullable = frame.astype("Float64")
    nullable.iloc[5, 0] = pd.NA
    assert dfbank.denoise(nullable, 250, "wavelet").isna().sum().tolist() == [1, 0, 0]
    with pytest.raises(dfbank.DfbankError, match="'index' holds datetime"):
        dfbank.denoise(frame.reset_index(), 250, "wavelet")


@pytest.mark.parametrize("kind", FORMATS)
def test_what_is_written_reads_back_and_is_not_replaced_by_accident(tmp_path, kind):
    name = tmp_path / ("ecg" if kind == "wfdb" else f"ecg.{kind}")
    path = dfbank.write(X, name, 250, names=["I", "II", "V1"])
    leads = dfbank.read(path, 250 if kind == "npy" else None).ecg
    np.testing.assert_allclose([lead.samples for lead in leads], X, atol=2e-3)
    assert kind == "npy" or (leads[2].name, leads[2].unit, leads[2].fs) == ("V1", "mV", 250)
    with pytest.raises(dfbank.DfbankError, match="force=True"):
        dfbank.write(0 * X, name, 250)
    dfbank.write(X[0], name, 250, force=True)


def test_new_samples_take_the_place_of_a_recordings_ecg(tmp_path, write_record):
    names, units = ["II", "ABP", "V1"], ["mV", "mmHg", "mV"]
    recording = dfbank.read(
        write_record(tmp_path / "in", X, 250, np.array([9, 99]), names=names, units=units)
    )
    path = dfbank.write(-X[::2], tmp_path / "out", like=recording)
    record = wfdb.rdrecord(path.with_suffix(""))
    np.testing.assert_allclose(record.p_signal.T, X * [[-1], [1], [-1]], atol=0.005)
    assert wfdb.rdann(str(path.with_suffix("")), "atr").sample.tolist() == [9, 99]
    with pytest.raises(dfbank.DfbankError, match="must not change"):
        dfbank.write(recording, tmp_path / "in", force=True)
    with pytest.raises(dfbank.DfbankError, match="new samples for each"):
        dfbank.write(X, tmp_path / "other", like=recording)
    with pytest.raises(dfbank.DfbankError, match="rate is missing"):
        dfbank.write(X, tmp_path / "other.csv")


@pytest.mark.parametrize("name", ["a.npz", "a.hea", "a.csv"])
def test_a_replaced_recording_leaves_no_annotations_behind(name, tmp_path, write_record):
    labelled = dfbank.read(write_record(tmp_path / "in/a", X, 250, np.array([100, 300])))
    path = dfbank.write(labelled, tmp_path / name)
    assert len(dfbank.read(path).annotations) == 2
    dfbank.write(X[0], path, 250, force=True)
    assert not dfbank.read(path).annotations
    assert not list(tmp_path.glob("*.old"))


def test_annotations_of_other_origin_are_set_aside_and_not_lost(tmp_path, write_record):
    record = write_record(tmp_path / "a", X, 250, np.array([100, 300]))
    before = (tmp_path / "a.atr").read_bytes()
    with pytest.warns(UserWarning, match="it is now a.atr.old"):
        path = dfbank.write(X[0], record, 250, force=True)
    assert not dfbank.read(path).annotations
    assert (tmp_path / "a.atr.old").read_bytes() == before
