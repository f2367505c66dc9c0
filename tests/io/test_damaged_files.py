"""Whatever befalls a file, it is read or refused by a ``DfbankError``, in little memory."""

import re
import struct
import tracemalloc
import zlib
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import dfbank
from dfbank.io.formats import open_recording, write
from dfbank.io.recording import Annotation, Channel, Recording

EXAMPLES = 200
MOST_BYTES = 2**25
WAVE = np.round(100 * np.sin(np.arange(200) / 9))
NUMBERS = ["0", "-1", "1", "7", "99999999", "3000000000", "1e-300", "1e308", "1e999", "9" * 30]
WORDS = [*NUMBERS, "", "~", "nan", "x", "é", "\0", "..", "212", "310", "508", "rec", "x" * 300]
SIZES = [0, 1, 2, 5, 9, 14, 15, 17, 255, 2**16, 2**24, 2**28, 2**31 - 1, 2**31, 2**32 - 1]

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def edits(values):
    """A few places, as shares of however many there are, and what to put there."""
    return st.lists(st.tuples(st.integers(0, 2**16), values), min_size=1, max_size=3)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged")


def survives(path):
    """Open it, read some of each channel and its labels, and copy it if it is short."""
    tracemalloc.start()
    try:
        with suppress(dfbank.DfbankError):
            recording = open_recording(path)
            for channel in recording.channels:
                assert 0 < channel.fs < np.inf
                assert len(channel.data[:500]) == min(len(channel.data), 500)
                assert len(channel.data[-500:]) == min(len(channel.data), 500)
            assert all(np.isfinite(each.onset_s) for each in recording.annotations)
            if max(len(channel.data) for channel in recording.channels) < 10_000:
                first, *others = recording.channels
                changed = replace(recording, channels=(first.changed(first.data), *others))
                write(changed, path.parent / "out" / path.name)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < MOST_BYTES


HEADERS = {
    "rec": "rec 3 250/1000(0) 50 9:00:00 1/3/2024\nrec.dat 16x2:1+4 200(5)/mV 12 0 0 0 0 II\n"
    "rec.dat 16 100/uV 12 0 0 0 0 V\nb.dat 212 200 12 7 0 0 0 ABP\n",
    "lay": "lay 2 250 0\n~ 0x2 200/mV 12 0 0 0 0 II\n~ 0 200/mV 12 0 0 0 0 V\n",
    "all": "all/4 2 250 110\nlay 0\nrec 50\n~ 10\nrec 50\n",
}


@pytest.fixture(scope="module")
def record(folder):
    for name in ("rec.dat", "b.dat"):
        WAVE.astype("<i2").tofile(folder / name)
    (folder / "rec.atr").write_bytes(bytes([5, 4, 0, 0]))
    for name, text in HEADERS.items():
        (folder / f"{name}.hea").write_text(text)
    assert len(dfbank.read(folder / "all").ecg[0].samples) == 220
    assert dfbank.read(folder / "rec").annotations
    return folder


@settings(max_examples=EXAMPLES)
@given(name=st.sampled_from(list(HEADERS)), changes=edits(st.sampled_from(WORDS)))
def test_wfdb_headers(record, name, changes):
    parts = re.split(r"([ \nx:+/()]+)", HEADERS[name])
    for place, word in changes:
        parts[2 * (place % (len(parts) // 2))] = word
    for each, text in (HEADERS | {name: "".join(parts)}).items():
        (record / f"{each}.hea").write_text(text, "utf-8")
    survives(record / "rec.hea")
    survives(record / "all.hea")


@settings(max_examples=EXAMPLES // 4)
@given(words=st.lists(st.tuples(st.integers(0, 255), st.sampled_from([0, 4, 88, 180, 236, 252]))))
def test_wfdb_annotations(record, words):
    (record / "rec.hea").write_text(HEADERS["rec"])
    (record / "rec.atr").write_bytes(np.array([*words, (0, 0)], np.uint8).tobytes())
    survives(record / "rec.hea")


@pytest.fixture(scope="module")
def edf(folder):
    channels = Channel("II", "uV", 50, np.r_[WAVE, np.nan]), Channel("Resp", None, 25, WAVE[:100])
    labels = [Annotation(1.25, 0.5, "a label")]
    write(Recording("a", channels, 25, read_annotations=labels.copy), folder / "a.edf", "edf")
    assert len(dfbank.read(folder / "a.edf").annotations) == 1
    return (folder / "a.edf").read_bytes()


@settings(max_examples=EXAMPLES)
@given(
    kind=st.sampled_from([b"EDF+C", b"EDF+D", b"     "]),
    changes=edits(st.sampled_from([*NUMBERS, "", "nan", "é", "9" * 320])),
    cut=st.sampled_from([None, None, None, 300, -1]),
)
def test_edf_headers_and_annotations(folder, edf, kind, changes, cut):
    content = bytearray(edf.replace(b"EDF+C", kind))
    fields = [(at, 8) for at in (168, 176, 184, 236, 244, *range(568, 664, 8), 904, 912, 920)]
    fields += [(252, 4), *((found.start(), 0) for found in re.finditer(rb"(?<=[+\x15])\d", edf))]
    for place, word in changes:
        start, size = fields[place % len(fields)]
        text = word.encode()[:size].ljust(size) if size else word.encode() + b"\x14\x14\0"
        content[start : start + len(text)] = text
    (folder / "rec.edf").write_bytes(content[:cut])
    survives(folder / "rec.edf")


@pytest.fixture(scope="module")
def mats(folder):
    plain = {"ecg": WAVE[:70].astype("i2"), "fs": 250, "unit": "mV", "s": scipy.sparse.eye(2)}
    nested = {"study": plain | {"cells": np.array(["a", 1j], object), "on": [True]}}
    joined = {
        "data": WAVE[:9],
        "datastart": [[1], [5]],
        "dataend": [[4], [9]],
        "titles": ["I", "V"],
    }
    joined |= {"samplerate": [[100], [250]], "tickrate": 250, "com": [[1, 1, 2, 1, 1]]}
    found = []
    for variables, version in ((plain, "4"), (nested, "5"), (joined, "5")):
        scipy.io.savemat(folder / "a.mat", variables, format=version)
        assert dfbank.read(folder / "a.mat").ecg
        found.append((folder / "a.mat").read_bytes())
    return found


@settings(max_examples=2 * EXAMPLES)
@given(
    number=st.sampled_from([0, 1, 1, 2]),
    is_packed=st.booleans(),
    changes=edits(st.sampled_from(SIZES)),
    cut=st.sampled_from([None, None, None, 200, -1]),
)
def test_mat_elements(folder, mats, number, is_packed, changes, cut):
    content, start = bytearray(mats[number]), 128 * bool(number)
    for place, size in changes:
        struct.pack_into("<I", content, start + 4 * (place % ((len(content) - start) // 4)), size)
    if is_packed and number == 1:
        packed = zlib.compress(content[start:])
        content[start:] = struct.pack("<2I", 15, len(packed)) + packed
    (folder / "b.mat").write_bytes(content[:cut])
    survives(folder / "b.mat")
