import os
import pickle
import zipfile
from dataclasses import replace

import h5py
import numpy as np
import pytest
import scipy.io

import dfbank
from dfbank.io import numpy_files
from dfbank.io.formats import write

LEADS = np.round(300 * np.sin(np.arange(1500).reshape(3, 500) / 9) + 1024)
TIMES = np.arange(500) / 250


def halved(recording, path):
    channels = [c.changed(c.samples / 2) if c in recording.ecg else c for c in recording.channels]
    write(replace(recording, channels=tuple(channels)), path)
    return path


@pytest.mark.parametrize(
    "array",
    [LEADS, LEADS.T, LEADS.T.copy(), LEADS.astype(">i2"), LEADS[None], np.asfortranarray(LEADS)],
)
def test_npy_in_any_layout_is_written_back_in_it(tmp_path, array):
    np.save(path := tmp_path / "rec.npy", array)
    with pytest.raises(dfbank.DfbankError, match="--fs"):
        dfbank.read(path)
    recording = dfbank.read(path, 250)
    np.testing.assert_array_equal([lead.samples for lead in recording.ecg], LEADS)
    np.testing.assert_array_equal(np.load(halved(recording, tmp_path / "out.npy")), array / 2)


def test_times_in_an_array_give_the_rate_and_pass_through(tmp_path):
    np.save(tmp_path / "plain.npy", np.c_[TIMES, LEADS[0]])
    np.save(
        tmp_path / "named.npy", np.rec.fromarrays([TIMES, LEADS[0].astype("i2")], names="t,ecg")
    )
    for name in ("plain", "named"):
        recording = dfbank.read(tmp_path / f"{name}.npy")
        assert [(lead.fs, len(lead.samples)) for lead in recording.channels] == [(250, 500)]
        rows = np.load(halved(recording, tmp_path / "out.npy")).tolist()
        np.testing.assert_array_equal(rows, np.c_[TIMES, LEADS[0] / 2])


@pytest.mark.parametrize("in_memory", [0, 2**20])
def test_npz_keeps_its_other_arrays(tmp_path, monkeypatch, in_memory):
    monkeypatch.setattr(numpy_files, "IN_MEMORY", in_memory)
    arrays = {
        "data": LEADS,
        "sampling_rate": 250,
        "peaks": [3, 99],
        "labels": ["I", "II", "Resp"],
        "unit": "µV",
    }
    np.savez_compressed(tmp_path / "rec.npz", **arrays)
    recording = dfbank.read(tmp_path / "rec.npz")
    assert [(lead.name, lead.unit, lead.fs) for lead in recording.ecg] == [
        ("I", "uV", 250),
        ("II", "uV", 250),
    ]
    with np.load(halved(recording, tmp_path / "out.npz")) as again:
        np.testing.assert_equal(dict(again), arrays | {"data": LEADS / [[2], [2], [1]]})


@pytest.mark.parametrize("stated", [{}, {"fs": 500}])
@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_a_given_rate_stays_with_the_copy(tmp_path, stated, suffix):
    path, arrays = tmp_path / f"rec.{suffix}", {"ecg": LEADS[0], **stated}
    np.savez(path, **arrays) if suffix == "npz" else scipy.io.savemat(path, arrays)
    assert dfbank.read(halved(dfbank.read(path, 130), tmp_path / f"out.{suffix}")).ecg[0].fs == 130


def test_mat_structures_and_cells(tmp_path):
    inner = {
        "signal": LEADS.T.astype("i2"),
        "Fs": 250,
        "leads": np.array(["I", "aVR", "Resp"], object),
    }
    scipy.io.savemat(tmp_path / "rec.mat", {"session": inner, "note": "kept"})
    recording = dfbank.read(tmp_path / "rec.mat")
    assert [(lead.name, lead.fs) for lead in recording.ecg] == [("I", 250), ("aVR", 250)]
    again = scipy.io.loadmat(halved(recording, tmp_path / "out.mat"), simplify_cells=True)
    np.testing.assert_array_equal(again["session"]["signal"], LEADS.T / [2, 2, 1])
    assert (again["note"], again["session"]["leads"].tolist()) == ("kept", ["I", "aVR", "Resp"])


def test_mat_version_4(tmp_path):
    scipy.io.savemat(tmp_path / "rec.mat", {"val": LEADS.astype("i2")}, format="4")
    np.testing.assert_array_equal(
        [c.samples for c in dfbank.read(tmp_path / "rec.mat", 250).ecg], LEADS
    )


def test_mat_version_7_3_reads_nothing_from_other_files(tmp_path):
    (tmp_path / "other").write_bytes(bytes(8000))
    with h5py.File(path := tmp_path / "rec.mat", "w", userblock_size=512) as file:
        file["ecg"], file["info/fs"] = LEADS[:1].T, [[250.0]]
        file["unit"] = np.array([[ord("m")], [ord("V")]], "u2")
        file["unit"].attrs["MATLAB_class"] = np.bytes_("char")
        file.create_dataset("ecg2", (1000, 1), "f8", external=[(tmp_path / "other", 0, 8000)])
        file["ecg3"] = h5py.ExternalLink(str(tmp_path / "other"), "/")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")
    recording = dfbank.read(path)
    assert [(c.name, c.unit, c.fs) for c in recording.channels] == [("ecg", "mV", 250)]
    again = scipy.io.loadmat(halved(recording, tmp_path / "out.mat"))
    np.testing.assert_array_equal(again["ecg"], LEADS[:1] / 2)
    with h5py.File(path, "r+") as file:
        file.create_dataset("vast", (10**12,), "f8", chunks=(1000,))
    with pytest.raises(dfbank.DfbankError, match="promises more"):
        dfbank.read(path)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


def test_nothing_is_unpickled(tmp_path):
    trap = np.array([Trap(tmp_path / "sprung")] * 2)
    np.save(tmp_path / "a.npy", trap)
    np.savez(tmp_path / "b.npz", ecg=trap)
    (tmp_path / "c.npy").write_bytes(pickle.dumps(trap))
    for name in ("a.npy", "b.npz", "c.npy"):
        with pytest.raises(dfbank.DfbankError, match=r"never unpickled|no NPY file"):
            dfbank.read(tmp_path / name, 250)
    np.savez(tmp_path / "d.npz", ecg=LEADS[0], extra=trap)
    copy = halved(dfbank.read(tmp_path / "d.npz", 250), tmp_path / "out.npz")
    assert "extra.npy" in zipfile.ZipFile(copy).namelist()
    assert not (tmp_path / "sprung").exists()


def test_a_shape_that_the_file_cannot_hold_is_refused(tmp_path):
    np.save(path := tmp_path / "rec.npy", LEADS)
    path.write_bytes(path.read_bytes().replace(b"(3, 500), }" + b" " * 9, b"(3, 500000000000), }"))
    with zipfile.ZipFile(tmp_path / "rec.npz", "w") as archive:
        archive.write(path, "ecg.npy")
    for name in ("rec.npy", "rec.npz"):
        with pytest.raises(dfbank.DfbankError, match="promises more"):
            dfbank.read(tmp_path / name, 250)


@pytest.mark.parametrize(
    "array", [np.zeros((3, 4, 500)), LEADS * 1j, np.zeros(0), np.array(["a", "b"])]
)
def test_what_is_no_signal_is_refused(tmp_path, array):
    np.save(tmp_path / "rec.npy", array)
    with pytest.raises(dfbank.DfbankError, match="no array of real numbers"):
        dfbank.read(tmp_path / "rec.npy", 250)
