import datetime
from dataclasses import replace

import numpy as np
import pytest
import wfdb

import dfbank
from dfbank.io.recording import Channel, Recording
from dfbank.io.wfdb_writer import write_wfdb

WAVE = np.round(200 * np.sin(np.arange(800) / 9)) / 200


def recording_of(*channels, frame_rate=360, **fields):
    return Recording("rec", channels, frame_rate, **fields)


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
    write_wfdb(recording_of(Channel("II", "mV", 360, samples, 200, 1024)), tmp_path)
    back = wfdb.rdrecord(str(tmp_path / "rec")).p_signal[:, 0]
    np.testing.assert_allclose(back, samples, atol=0.501 / 200, rtol=0)


def test_keeps_gaps_equal_names_mixed_rates_and_the_start(tmp_path):
    lead = Channel("ECG", "mV", 249.89, np.where(np.arange(800) % 90, WAVE, np.nan), 200)
    channels = [
        lead,
        replace(lead, samples=np.full(800, np.nan)),
        Channel("ABP", "mmHg", 62.4725, 90 + WAVE[:200]),
    ]
    start = datetime.datetime(2020, 2, 29, 23, 59, 1, 250_000)
    fields = {"start_date": start.date(), "start_time": start.time(), "comments": ("a note",)}
    write_wfdb(recording_of(*channels, frame_rate=62.4725, **fields), tmp_path)
    back = wfdb.rdrecord(str(tmp_path / "rec"), smooth_frames=False)
    assert (back.sig_name, back.units) == (["ECG", "ECG", "ABP"], ["mV", "mV", "mmHg"])
    assert (back.fs, back.samps_per_frame) == (62.4725, [4, 4, 1])
    assert (back.base_datetime, back.comments) == (start, ["a note"])
    for channel, samples in zip(channels, back.e_p_signal, strict=True):
        np.testing.assert_allclose(samples, channel.samples, atol=1e-6)


def test_a_failed_write_leaves_nothing(record, tmp_path):
    recording = dfbank.read(record)
    record.with_suffix(".atr").unlink()
    with pytest.raises(FileNotFoundError):
        write_wfdb(recording, tmp_path / "out")
    assert not list((tmp_path / "out").iterdir())


@pytest.mark.parametrize(
    ("name", "unit", "expected"),
    [
        ("MLII", "mV", True),
        ("aVR", "adu", True),
        ("Chest ECG", "NU", True),
        ("", "uV", True),
        ("RESP", "mV", False),
        ("EEG Fpz", "uV", False),
        ("ABP", "mmHg", False),
        ("Temp", "degC", False),
    ],
)
def test_which_channels_are_ecg(name, unit, expected):
    assert Channel(name, unit, 360, WAVE).is_ecg == expected
