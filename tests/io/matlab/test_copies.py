import struct
import zlib
from dataclasses import replace

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import dfbank
from dfbank.io.formats import write

ECG = np.round(300 * np.sin(np.arange(500) / 9) + 1024)
CELL, STRUCT, DOUBLE, SINGLE, UINT8, OPAQUE = 1, 2, 6, 7, 9, 17
LOGICAL, GLOBAL = 0x200, 0x400
STORED = {"i1": 1, "u1": 2, "u2": 4, "i4": 5, "u4": 6, "f8": 9}


class Version5:
    """Builds files as MATLAB's documentation lays them out, which SciPy would not write."""

    def __init__(self, order):
        self.order = order

    def field(self, kind, raw):
        return struct.pack(f"{self.order}2I", kind, len(raw)) + raw + bytes(-len(raw) % 8)

    def numbers(self, values, code):
        return self.field(STORED[code], np.asarray(values, self.order + code).tobytes("F"))

    def matrix(self, name, flags, shape, *parts):
        head = self.numbers([flags, 0], "u4") + (self.numbers(shape, "i4") if shape else b"")
        return self.field(14, head + self.field(1, name.encode()) + b"".join(parts))

    def array(self, name, values, code, flags=DOUBLE):
        return self.matrix(name, flags, np.atleast_2d(values).shape, self.numbers(values, code))

    def struct(self, name, **fields):
        keys = self.field(1, b"".join(key.encode().ljust(8, b"\0") for key in fields))
        return self.matrix(name, STRUCT, (1, 1), self.numbers([8], "i4"), keys, *fields.values())

    def packed(self, variable):
        raw = zlib.compress(variable)
        return struct.pack(f"{self.order}2I", 15, len(raw)) + raw

    def file(self, *variables, subsystem=0):
        ending = struct.pack(f"{self.order}Q2H", subsystem, 0x100, 0x4D49)
        return b"MATLAB 5.0 MAT-file".ljust(116) + ending + b"".join(variables)


def halved(recording, path):
    channels = [c.changed(c.samples / 2) if c in recording.ecg else c for c in recording.channels]
    write(replace(recording, channels=tuple(channels)), path)
    return path


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("is_packed", [False, True])
def test_other_variables_keep_their_classes(tmp_path, order, is_packed):
    make = Version5(order)
    variables = [
        make.array("peaks", [3, 400], "u2"),
        make.struct(
            "study",
            fs=make.array("", [250], "u1"),
            ecg=make.array("", ECG, "u2"),
            good=make.array("", [1, 0, 1], "u1", UINT8 | LOGICAL),
        ),
        make.array("shared", [7], "u1", SINGLE | GLOBAL),
    ]
    variables = [make.packed(each) if is_packed else each for each in variables]
    (tmp_path / "rec.mat").write_bytes(make.file(*variables))
    copy = halved(dfbank.read(tmp_path / "rec.mat"), tmp_path / "out.mat")
    again = scipy.io.loadmat(copy, mat_dtype=True)
    study = again["study"][0, 0]
    np.testing.assert_array_equal(study["ecg"], [ECG / 2])
    arrays = again["peaks"], study["fs"], study["good"], again["shared"]
    assert [each.dtype.name for each in arrays] == ["float64", "float64", "bool", "float32"]
    assert again["__globals__"] == ["shared"]
    assert copy.read_bytes().startswith(make.file(variables[0]))
    assert copy.read_bytes().endswith(variables[2])


def test_objects_are_copied_with_the_data_that_they_point_to(tmp_path):
    make = Version5("<")
    kinds = make.field(1, b"MCOS"), make.field(1, b"table")
    table = make.matrix("people", OPAQUE, None, *kinds, make.array("", [1, 2], "u4", 13))
    ecg, workspace = make.array("ecg", ECG, "u2"), make.array("", [9, 9, 9], "u1", UINT8)
    content = make.file(ecg, table, workspace, subsystem=128 + len(ecg + table))
    (tmp_path / "rec.mat").write_bytes(content)
    recording = dfbank.read(tmp_path / "rec.mat", 250)
    assert "1 objects" in recording.notes[0]
    copy = halved(recording, tmp_path / "out.mat").read_bytes()
    assert copy.endswith(table + workspace)
    assert copy[struct.unpack("<Q", copy[116:124])[0] :] == workspace
    assert dfbank.read(tmp_path / "out.mat").ecg[0].fs == 250


def test_an_array_is_found_again_among_cells_and_structures(tmp_path):
    trials = np.empty((2, 3), [("note", object), ("ecg", object)])
    for index in np.ndindex(2, 3):
        trials[index] = "kept", ECG * (1 + index[0] + 2 * index[1])
    cells = np.empty((2, 2), object)
    cells[:] = [[1.0, "a"], [None, 2.0]]
    cells[1, 0] = trials
    scipy.io.savemat(tmp_path / "rec.mat", {"all": cells, "fs": 250})
    copy = halved(dfbank.read(tmp_path / "rec.mat"), tmp_path / "out.mat")
    again = scipy.io.loadmat(copy)["all"][1, 0]
    for index in np.ndindex(2, 3):
        np.testing.assert_array_equal(again[index]["ecg"], [trials[index]["ecg"] / 2])


def test_version_4_has_only_doubles(tmp_path):
    arrays = {"ecg": ECG, "peaks": np.array([3, 400], "u2")}
    scipy.io.savemat(tmp_path / "rec.mat", arrays, format="4")
    copy = halved(dfbank.read(tmp_path / "rec.mat", 250), tmp_path / "out.mat")
    assert ("peaks", (1, 2), "double") in scipy.io.whosmat(copy)


@pytest.mark.parametrize("is_packed", [False, True])
@pytest.mark.parametrize(
    "lie",
    [
        lambda make: make.matrix("", CELL, (40_000, 40_000)),
        lambda make: make.matrix("", DOUBLE, (1, 4), struct.pack("<2I", 9, 2**32 - 8)),
        lambda make: make.matrix("", DOUBLE, (2**30, 1), make.numbers([1], "f8")),
        lambda make: make.matrix("", 4, (1, 2**31 - 1), make.field(16, b"")),
        lambda make: make.matrix(
            "", STRUCT, (2**30, 1), make.numbers([8], "i4"), bytes([1, *[0] * 7])
        ),
    ],
)
def test_an_element_that_lies_about_its_size_is_refused(tmp_path, is_packed, lie):
    make = Version5("<")
    variable = make.struct("study", ecg=make.array("", ECG, "f8"), lie=lie(make))
    (tmp_path / "rec.mat").write_bytes(make.file(make.packed(variable) if is_packed else variable))
    with pytest.raises(dfbank.DfbankError, match="promises more"):
        dfbank.read(tmp_path / "rec.mat", 250)


def test_version_7_3_keeps_every_class_or_names_it(tmp_path):
    def put(group, name, kind, values=None, **attributes):
        node = (
            group.create_group(name) if values is None else group.create_dataset(name, data=values)
        )
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        node.attrs.update({f"MATLAB_{key}": value for key, value in attributes.items()})
        return node

    with h5py.File(path := tmp_path / "rec.mat", "w", userblock_size=512) as file:
        pool = file.create_group("#refs#")
        put(file, "ecg", "double", ECG[:, None])
        put(file, "good", "logical", np.array([[1], [0]], "u1"))
        put(file, "none", "int16", np.array([0, 3], "u8"), empty=1)
        put(file, "gain", "single", np.array([[(1, -2)]], [("real", "f4"), ("imag", "f4")]))
        links = put(file, "links", "double", sparse=np.uint64(3))
        links["data"], links["ir"], links["jc"] = [5.0, 6.0], [2, 0], [0, 1, 2]
        events = put(file, "events", "struct")
        order = np.empty(2, h5py.vlen_dtype("S1"))
        order[:] = [np.array(list(key), "S1") for key in ("type", "at")]
        events.attrs["MATLAB_fields"] = order
        cells = {
            "type": [put(pool, f"t{n}", "char", np.array([[ord(n)]], "u2")) for n in "NVé"],
            "at": [put(pool, f"a{n}", "double", [[n]]) for n in (1.0, 2.0, 3.0)],
        }
        for key, nodes in cells.items():
            events.create_dataset(key, data=[[n.ref] for n in nodes], dtype=h5py.ref_dtype)
        put(put(file, "study", "struct"), "when", "datetime", [[1]], object_decode=3)
        put(file, "filter", "function_handle")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")

    recording = dfbank.read(path, 250)
    assert "cannot keep filter, study.when:" in recording.notes[0]
    copy = halved(recording, tmp_path / "out.mat")
    assert {name: rest for name, *rest in scipy.io.whosmat(copy)} == {
        "ecg": [(1, 500), "double"],
        "events": [(1, 3), "struct"],
        "fs": [(1, 1), "double"],
        "gain": [(1, 1), "single"],
        "good": [(1, 2), "logical"],
        "links": [(3, 2), "sparse"],
        "none": [(0, 3), "int16"],
        "study": [(1, 1), "struct"],
    }
    again = scipy.io.loadmat(copy, squeeze_me=True)
    assert again["events"].tolist() == [("N", 1), ("V", 2), ("é", 3)]
    assert again["gain"] == 1 - 2j
    assert again["links"].toarray().tolist() == [[0, 6], [0, 0], [5, 0]]
    np.testing.assert_array_equal(again["ecg"], ECG / 2)


@pytest.mark.parametrize(("shape", "kind"), [([], 16), ([1, 1], 99)])
def test_what_would_crash_scipy_is_refused(tmp_path, shape, kind):
    make = Version5("<")
    text = make.matrix("", 4, None)[8:24] + make.numbers(shape, "i4") + make.field(1, b"unit")
    (tmp_path / "rec.mat").write_bytes(make.file(make.field(14, text + make.field(kind, b"V"))))
    with pytest.raises(dfbank.DfbankError, match="makes no sense"):
        dfbank.read(tmp_path / "rec.mat", 250)
