import numpy as np
import pytest
import wfdb

import dfbank
from dfbank.io.formats import write

WAVE = np.round(200 * np.sin(np.arange(2500) / 9)) / 200


@pytest.fixture
def record(tmp_path, write_record):
    return write_record(tmp_path / "in" / "rec", [WAVE], fs=250)


def annotate(record, positions, symbols, **options):
    wfdb.wrann("rec", "atr", np.array(positions), symbols, write_dir=str(record.parent), **options)


def prepend_note(record, text):
    file, note = record.with_suffix(".atr"), text.encode()
    words = bytes([0, 22 << 2, len(note), 63 << 2]) + note + b"\0" * (len(note) % 2)
    file.write_bytes(words + file.read_bytes())


def labels(recording):
    fs = recording.channels[0].fs
    return [(round(each.onset_s * fs, 6), each.text) for each in recording.annotations]


@pytest.mark.parametrize("resolution", [None, 250, 1000])
@pytest.mark.parametrize("fs", [None, 500, 128.5, 1000])
def test_annotations_stay_on_their_samples_whatever_the_rate(record, tmp_path, resolution, fs):
    ticks = (resolution or 250) // 250
    annotate(record, [500 * ticks, 2000 * ticks], ["N", "V"], fs=resolution)
    recording = dfbank.read(record, fs)
    write(recording, tmp_path / "out/rec.hea")
    assert labels(recording) == labels(dfbank.read(tmp_path / "out/rec"))
    assert labels(recording) == [(500, "N"), (2000, "V")]
    copy = wfdb.rdann(str(tmp_path / "out/rec"), "atr")
    assert (copy.sample / copy.fs * (fs or 250)).tolist() == pytest.approx([500, 2000])


def test_a_rate_that_the_header_lacked_does_not_move_them(record, tmp_path):
    annotate(record, [500, 2000], ["N", "V"], fs=250)
    header = record.with_suffix(".hea")
    header.write_text(header.read_text().replace("rec 1 250 2500", "rec 1"))
    write(dfbank.read(record, 500), tmp_path / "out/rec.hea")
    assert labels(dfbank.read(tmp_path / "out/rec")) == [(500, "N"), (2000, "V")]


@pytest.mark.parametrize(
    "note", ["## made by a detector", "## time resolution: x", "## annotation type definitions"]
)
def test_an_unknown_opening_note_is_passed_over(record, note):
    annotate(record, [1000, 4000], ["N", "+"], fs=500, aux_note=["", "(AFIB"])
    prepend_note(record, note)
    assert labels(dfbank.read(record)) == [(500, "N"), (2000, "+ (AFIB")]


def test_a_file_may_define_its_own_symbols(record):
    annotate(record, [5, 9], ["z", "N"], custom_labels=[(42, "z", "a mark of its own")])
    assert labels(dfbank.read(record)) == [(5, "z"), (9, "N")]


def test_a_remark_that_runs_past_the_end_is_refused(record):
    record.with_suffix(".atr").write_bytes(bytes([5, 1 << 2, 200, 63 << 2, 0, 0]))
    with pytest.raises(dfbank.DfbankError, match=r"rec\.atr is damaged"):
        labels(dfbank.read(record))
