import datetime
from dataclasses import replace

import numpy as np
import pytest
import wfdb

import dfbank
from dfbank.io.formats import open_recording, write
from dfbank.io.recording import Channel, Recording

WAVE = np.round(200 * np.sin(np.arange(800) / 9)) / 200


def recording_of(*channels, frame_rate=360, **fields):
    return Recording("rec", channels, frame_rate, **fields)


def write_wfdb(recording, folder):
    write(recording, folder / "rec.hea", "wfdb")


@pytest.fixture
def record(tmp_path, write_record):
    return write_record(tmp_path / "in" / "rec", [WAVE, -WAVE], beats=np.array([10, 400]))


def rewrite_header(record, old, new, encoding="utf-8"):
    header = record.with_suffix(".hea")
    assert old in header.read_text()
    header.write_text(header.read_text().replace(old, new), encoding)


@pytest.mark.parametrize("suffix", ["", ".hea", ".dat"])
def test_reads_by_any_of_its_names(record, suffix):
    first, second = dfbank.read(f"{record}{suffix}").ecg
    assert (first.name, first.unit, first.fs) == ("V1", "mV", 360)
    np.testing.assert_allclose([first.samples, second.samples], [WAVE, -WAVE])


@pytest.mark.parametrize("line", ["rec 2", "rec 2 0 800", "rec 2 -360 800"])
def test_never_assumes_a_rate(record, line):
    rewrite_header(record, "rec 2 360 800", line)
    with pytest.raises(dfbank.DfbankError, match="--fs"):
        dfbank.read(record)
    channel = dfbank.read(record, fs=500).ecg[0]
    assert (channel.fs, len(channel.samples)) == (500, 800)


@pytest.mark.parametrize(("micro", "encoding"), [("µ", "utf-8"), ("μ", "utf-8"), ("µ", "latin-1")])
def test_microvolts_do_not_become_volts(record, micro, encoding):
    rewrite_header(record, "/mV", f"/{micro}V", encoding)
    assert [channel.unit for channel in dfbank.read(record).channels] == ["uV", "uV"]


def test_names_a_missing_or_short_signal_file(record):
    signals = record.with_suffix(".dat")
    signals.write_bytes(signals.read_bytes()[:1000])
    with pytest.raises(dfbank.DfbankError, match="cut short"):
        dfbank.read(record)
    signals.unlink()
    with pytest.raises(dfbank.DfbankError, match=r"needs rec\.dat"):
        dfbank.read(record)


def test_an_untouched_record_is_written_exactly(record, tmp_path):
    record.with_suffix(".txt").write_text("notes")
    write_wfdb(dfbank.read(record), tmp_path / "out")
    files = sorted(file.name for file in (tmp_path / "out").iterdir())
    assert files == ["rec.atr", "rec.dat", "rec.hea"]
    for name in ("rec.atr", "rec.dat"):
        assert (tmp_path / "out" / name).read_bytes() == (record.parent / name).read_bytes()


@pytest.mark.parametrize("size", [1e-3, 1, 163.7, 1e5])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_nothing_clips_or_gets_coarser(tmp_path, size, dtype):
    samples = (size * np.sin(np.arange(800) / 9)).astype(dtype)
    write_wfdb(
        recording_of(Channel("II", "mV", 360, samples, 200, 1024, is_changed=True)), tmp_path
    )
    back = wfdb.rdrecord(str(tmp_path / "rec")).p_signal[:, 0]
    np.testing.assert_allclose(back, samples, atol=0.501 / 200, rtol=0)


def test_keeps_gaps_equal_names_mixed_rates_and_the_start(tmp_path):
    lead = Channel("ECG", "mV", 249.89, np.where(np.arange(800) % 90, WAVE, np.nan), 200)
    channels = [
        lead,
        replace(lead, data=np.full(800, np.nan)),
        Channel("ABP", "mmHg", 62.4725, 90 + WAVE[:200]),
    ]
    start = datetime.datetime(2020, 2, 29, 23, 59, 1, 250_000)
    fields = {"start_date": start.date(), "start_time": start.time(), "comments": ("a note",)}
    write_wfdb(recording_of(*channels, frame_rate=62.4725, **fields), tmp_path)
    back = wfdb.rdrecord(str(tmp_path / "rec"), smooth_frames=False)
    assert (back.sig_name, back.units) == (["ECG", "ECG", "ABP"], ["mV", "mV", "mmHg"])
    assert (back.fs, back.samps_per_frame) == (62.4725, [4, 4, 1])
    assert (back.base_datetime, [each.strip() for each in back.comments]) == (start, ["a note"])
    for channel, samples in zip(channels, back.e_p_signal, strict=True):
        np.testing.assert_allclose(samples, channel.samples, atol=1e-6)


def test_a_failed_write_leaves_nothing(record, tmp_path):
    recording = dfbank.read(record)
    record.with_suffix(".atr").unlink()
    with pytest.raises(FileNotFoundError):
        write_wfdb(recording, tmp_path / "out")
    assert not list((tmp_path / "out").iterdir())


def test_a_unit_that_wfdb_cannot_parse_keeps_its_zero_and_its_name(tmp_path):
    (tmp_path / "rec.hea").write_text(
        "rec 1 250 2\nrec.dat 16 100/a.u. 12 1000 0 0 0 Übung II\n", "utf-8"
    )
    np.array([1100, 900], "<i2").tofile(tmp_path / "rec.dat")
    (channel,) = dfbank.read(tmp_path / "rec").channels
    assert (channel.name, channel.unit, channel.samples.tolist()) == ("Übung II", "a.u.", [1, -1])


@pytest.mark.parametrize("fmt", ["16", "24", "32", "80", "212", "508", "516", "524"])
def test_any_span_of_any_format_agrees_with_wfdb(tmp_path, fmt):
    signals = np.stack([WAVE, np.where(np.arange(800) % 90, -WAVE, np.nan), WAVE / 2], 1)
    wfdb.wrsamp(
        "rec", 250, ["mV"] * 3, ["I", "II", "III"], signals, fmt=[fmt] * 3, adc_gain=[100] * 3,
        baseline=[3] * 3, write_dir=str(tmp_path),
    )  # fmt: skip
    expected = wfdb.rdrecord(str(tmp_path / "rec")).p_signal.T
    for channel, samples in zip(open_recording(tmp_path / "rec").channels, expected, strict=True):
        for span in (slice(None), slice(1, 2), slice(333, 799)):
            np.testing.assert_allclose(channel.data[span], samples[span])
    file = tmp_path / "rec.dat"
    file.write_bytes(file.read_bytes()[:-40])
    with pytest.raises(dfbank.DfbankError, match="cut short"):
        dfbank.read(tmp_path / "rec")


def test_segments_keep_their_gaps_and_one_unit(tmp_path, write_record):
    write_record(tmp_path / "a", [WAVE, -WAVE], names=["II", "V"])
    write_record(tmp_path / "b", [1000 * WAVE], names=["V"], units=["uV"], gain=1)
    (tmp_path / "lay.hea").write_text(
        "lay 2 360 0\n~ 0 200/mV 16 0 0 0 0 II\n~ 0 200/mV 16 0 0 0 0 V\n"
    )
    (tmp_path / "rec.hea").write_text("rec/4 2 360 1650\nlay 0\na 800\n~ 50\nb 800\n")
    first, second = dfbank.read(tmp_path / "rec").channels
    np.testing.assert_allclose(first.samples, np.r_[WAVE, np.full(850, np.nan)])
    np.testing.assert_allclose(second.samples, np.r_[-WAVE, np.full(50, np.nan), WAVE])
    assert second.unit == "mV"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("rec 2 360 800", "rec 2 360 99999999999999", "promises more"),
        ("rec 2 360 800", "rec 99999999 360 800", "limit is"),
        ("rec 2 360 800", "rec 3 360 800", "more or fewer lines"),
        ("rec.dat 16", "rec.dat 16x999999999", "promises more"),
        ("rec.dat 16", "rec.dat 16:3000000000", "skew is longer"),
        ("rec.dat 16", "../rec.dat 16", "makes no sense"),
        ("rec.dat 16", "rec.dat 17", "unknown format"),
    ],
)
def test_a_header_that_does_not_fit_is_refused(record, old, new, cause):
    rewrite_header(record, old, new)
    with pytest.raises(dfbank.DfbankError, match=cause):
        dfbank.read(record)


def test_a_gap_of_years_is_refused(record):
    (record.parent / "long.hea").write_text("long/2 2 360\nrec 800\n~ 99999999999999\n")
    with pytest.raises(dfbank.DfbankError, match="nearly all of them gaps"):
        dfbank.read(record.parent / "long")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("rec 2 360 800", "rec.mat 2 360 800"),
        ("rec 2 360 800", "rec 2 360 800 09:00:00 2006"),
        ("rec 2 360 800", "rec 2 360 800 0:0:0 0/0/0"),
        ("rec 2 360 800", "rec 2 360 800 25:61:00 01/02/989"),
        ("rec 2 360 800", "rec 2 360 0"),
        ("rec 2 360 800", "rec 2 3.6e2 800"),
        ("rec 2 360 800", "rec 2 360/1e3(5) 800"),
        ("rec.dat", "rec.1.dat"),
        ("rec.dat", "müller.dat"),
        ("rec.dat", "[a]*.dat"),
    ],
)
def test_a_sound_record_is_read_however_its_header_is_spelled(record, old, new):
    rewrite_header(record, old, new)
    if old == "rec.dat":
        record.with_suffix(".dat").rename(record.parent / new)
    recording = dfbank.read(record)
    assert ([lead.fs for lead in recording.ecg], recording.start_date) == ([360, 360], None)
    np.testing.assert_allclose([lead.samples for lead in recording.ecg], [WAVE, -WAVE])
    assert [round(each.onset_s * 360) for each in recording.annotations] == [10, 400]


def test_a_challenge_header_puts_the_date_first(record):
    rewrite_header(record, "360 800", "360 800 01-Mar-2020 09:00:00")
    recording = dfbank.read(record)
    assert (recording.start_date, recording.start_time) == (
        datetime.date(2020, 3, 1),
        datetime.time(9),
    )


def test_a_record_is_found_by_a_numbered_signal_file(record):
    rewrite_header(record, "rec.dat", "rec.1.dat")
    file = record.with_suffix(".dat").rename(record.parent / "rec.1.dat")
    assert len(dfbank.read(file).ecg) == 2


def test_format_61_has_the_high_byte_first(record):
    rewrite_header(record, "rec.dat 16", "rec.dat 61")
    file = record.with_suffix(".dat")
    np.fromfile(file, "<i2").astype(">i2").tofile(file)
    np.testing.assert_allclose([lead.samples for lead in dfbank.read(record).ecg], [WAVE, -WAVE])


@pytest.mark.parametrize("line", ["~ 0", "~ 0 200/mV 12 0 0 0 0 V3", "unused.dat 0"])
def test_a_null_signal_is_missing_throughout(record, tmp_path, line):
    rewrite_header(record, "rec 2 360 800\n", f"rec 3 360 800\n{line}\n")
    write_wfdb(dfbank.read(record), tmp_path / "out")
    for path in (record, tmp_path / "out/rec"):
        samples = [channel.samples for channel in dfbank.read(path).channels]
        np.testing.assert_allclose(samples, [np.full(800, np.nan), WAVE, -WAVE])


@pytest.mark.parametrize(
    ("fmt", "first", "second"),
    [
        (fmt, *options)
        for fmt in (8, 16, 24, 32, 80, 160, 212, 310, 311)
        for options in [("", ""), ("x3", ""), ("", ":5"), ("+7", "+7")]
        if (fmt, options[1]) != (8, ":5")  # wfdb cannot skew differences
    ],
)
def test_any_bytes_decode_as_wfdb_decodes_them(tmp_path, fmt, first, second):
    raw = np.random.default_rng(fmt).integers(0, 64 if fmt == 311 else 256, 8000, np.uint8)
    raw.tofile(tmp_path / "rec.dat")  # format 311 leaves the top two bits of each word clear
    (tmp_path / "rec.hea").write_text(
        f"rec 2 250 401\nrec.dat {fmt}{first} 100(3) 12 0 40\nrec.dat {fmt}{second} 50 12 -2 -9\n"
    )
    expected = wfdb.rdrecord(str(tmp_path / "rec"), smooth_frames=False).e_p_signal
    if second == ":5":  # newer versions of wfdb read on past the header's length, if the file does
        expected[1][-5:] = np.nan
    for channel, samples in zip(open_recording(tmp_path / "rec").channels, expected, strict=True):
        for span in (slice(None), slice(1, 2), slice(200, 399), slice(398, None)):
            np.testing.assert_allclose(channel.data[span], samples[span])
