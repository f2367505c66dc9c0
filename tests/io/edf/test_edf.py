import datetime
from dataclasses import replace

import edfio
import numpy as np
import pytest

import dfbank
from dfbank.io.formats import open_recording, write
from dfbank.io.recording import Channel, Recording

ECG = 900 * np.sin(np.arange(1280) / 9) + 2000
RESP = np.cos(np.arange(160) / 5)
KINDS = {
    "edf": (edfio.Edf, edfio.EdfSignal, edfio.read_edf),
    "bdf": (edfio.Bdf, edfio.BdfSignal, edfio.read_bdf),
}


@pytest.fixture(params=KINDS)
def kind(request):
    return request.param


@pytest.fixture
def path(tmp_path, kind):
    file, signal, _ = KINDS[kind]
    signals = [
        signal(RESP, 32, label="Resp", prefiltering="LP:5Hz"),
        signal(ECG, 256, label="EKG II", physical_dimension="uV"),
    ]
    file(
        signals,
        patient=edfio.Patient(name="Ada_Example"),
        recording=edfio.Recording(startdate=datetime.date(2024, 2, 29)),
        starttime=datetime.time(23, 59, 1),
        annotations=[edfio.EdfAnnotation(4.25, 0.5, "Übung")],
    ).write(tmp_path / f"rec.{kind}")
    return tmp_path / f"rec.{kind}"


def patch(path, *pairs):
    content = path.read_bytes()
    for old, new in pairs:
        assert content.count(old) == 1
        content = content.replace(old, new)
    path.write_bytes(content)


def with_lead(recording, samples):
    return replace(
        recording, channels=(recording.channels[0], recording.channels[1].changed(samples))
    )


def test_reads_what_edfio_does(path, kind):
    recording, oracle = open_recording(path), KINDS[kind][2](path)
    for channel, signal in zip(recording.channels, oracle.signals, strict=True):
        assert (channel.name, channel.fs) == (signal.label, signal.sampling_frequency)
        np.testing.assert_allclose(channel.samples, signal.data, atol=1e-9)
        np.testing.assert_allclose(channel.data[31:77], signal.data[31:77], atol=1e-9)
    assert [(lead.name, lead.unit) for lead in recording.ecg] == [("EKG II", "uV")]
    assert (recording.start_date, recording.start_time) == (oracle.startdate, oracle.starttime)
    assert recording.annotations == oracle.annotations
    assert "Ada" not in repr(recording)


def test_a_copy_differs_only_in_its_changed_channel_which_never_clips(path, kind, tmp_path):
    write(with_lead(dfbank.read(path), 40 * (ECG - 2000)), copy := tmp_path / f"copy.{kind}")
    old, new = (KINDS[kind][2](each) for each in (path, copy))
    np.testing.assert_allclose(new.signals[1].data, 40 * (ECG - 2000), atol=0.6)
    np.testing.assert_array_equal(new.signals[0].digital, old.signals[0].digital)
    assert (new.patient.name, new.annotations) == ("Ada_Example", old.annotations)
    assert (new.signals[0].prefiltering, new.signals[1].physical_dimension) == ("LP:5Hz", "uV")


def test_a_discontinuous_file_keeps_its_gaps_and_its_timing(path, kind, tmp_path):
    whole = dfbank.read(path).ecg[0].samples
    patch(
        path,
        (b"DF+C", b"DF+D"),
        (b"+3\x14\x14\0\0\0", b"+7.5\x14\x14\0"),
        (b"+4\x14\x14\0+4.25", b"+8.5\x14\x14\0+9."),
    )
    recording = dfbank.read(path)
    expected = np.r_[whole[:768], np.full(1152, np.nan), whole[768:]]
    np.testing.assert_array_equal(recording.ecg[0].samples, expected)
    assert (len(recording.channels[0].samples), recording.annotations[0].onset_s) == (304, 9)
    write(with_lead(recording, -expected), copy := tmp_path / f"copy.{kind}")
    assert copy.stat().st_size == path.stat().st_size
    np.testing.assert_allclose(dfbank.read(copy).ecg[0].samples, -expected, atol=0.02)
    patch(path, (b"+7.5\x14", b"+1.5\x14"))
    with pytest.raises(dfbank.DfbankError, match="overlap"):
        dfbank.read(path)


@pytest.mark.parametrize(
    ("fs", "length"), [(250, 1000), (360, 1009), (511.422, 1279), (62.4725, 1)]
)
def test_edfio_opens_what_is_written(tmp_path, kind, fs, length):
    samples = 1e-6 * ECG[:length]
    lead = Channel("S_ECG_LA-RA_24BIT_CAL", "V", fs, samples)
    write(Recording("rec", (lead,), fs), path := tmp_path / "rec", kind)
    (signal,) = KINDS[kind][2](path).signals
    assert (signal.label, signal.physical_dimension) == ("S_ECG_LA-RA_24BI", "V")
    assert signal.sampling_frequency == pytest.approx(fs, rel=1e-8)
    np.testing.assert_allclose(signal.data[:length], samples, atol=2e-8)
    (again,) = dfbank.read(path).channels
    assert (again.name, again.fs, len(again.samples)) == (lead.name, fs, length)


@pytest.mark.parametrize(
    ("offset", "field", "cause"),
    [
        (236, b"99999999", "promises more"),
        (252, b"9999", "promises more"),
        (244, b"abc     ", "duration field"),
        (244, b"0       ", "--fs"),
        (184, b"77      ", "its own size"),
        (256 + 3 * 216, b"99999999", "promises more"),
    ],
)
def test_a_header_that_does_not_fit_is_refused(path, offset, field, cause):
    content = path.read_bytes()
    path.write_bytes(content[:offset] + field + content[offset + len(field) :])
    with pytest.raises(dfbank.DfbankError, match=cause):
        dfbank.read(path)


def test_a_recorder_that_was_cut_off_leaves_its_whole_records(path):
    content = path.read_bytes()
    path.write_bytes(content[:236] + b"-1      " + content[244:-100])
    recording = dfbank.read(path)
    assert (len(recording.ecg[0].samples), len(recording.notes)) == (1024, 1)


@pytest.mark.parametrize(("year", "field"), [(2084, b"29.02.84"), (2104, b"29.02.yy")])
def test_a_year_that_two_digits_cannot_hold_is_spelled_yy(tmp_path, kind, year, field):
    day = datetime.date(year, 2, 29)
    lead = Channel("II", "uV", 256, ECG)
    write(Recording("rec", (lead,), 256, day, datetime.time(9)), path := tmp_path / "rec", kind)
    assert path.read_bytes()[168:176] == field
    assert dfbank.read(path).start_date == KINDS[kind][2](path).recording.startdate == day


@pytest.mark.parametrize("duration", [b"1e-320  ", b"1e308   ", b"nan     "])
def test_a_number_that_no_recorder_writes_is_refused(path, duration):
    content = path.read_bytes()
    path.write_bytes(content[:244] + duration + content[252:])
    with pytest.raises(dfbank.DfbankError, match="duration field makes no sense"):
        dfbank.read(path)
