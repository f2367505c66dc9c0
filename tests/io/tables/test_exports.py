"""Texts as particular programs and devices write them."""

import csv
import datetime
from dataclasses import replace

import numpy as np
import pytest

import dfbank
from dfbank.data import synthetic_ecg
from dfbank.io.formats import open_all, write

ECG = np.round(synthetic_ecg(2, 250)[0], 4)
COUNTS = np.round(200 * ECG + 500).astype(int)
PULSE = np.round(30 + 9 * np.sin(np.arange(500) / 30), 2)
TIMES = np.arange(500) / 250


@pytest.fixture
def save(tmp_path):
    def run(content):
        (tmp_path / "rec.txt").write_text(content, "utf-8")
        return tmp_path / "rec.txt"

    return run


def lines(pattern, *columns):
    return "".join(pattern.format(*row) + "\n" for row in zip(*columns, strict=True))


def halved(recording):
    channels = [c.changed(c.samples / 2) if c in recording.ecg else c for c in recording.channels]
    path = recording.files[0].with_name("copy.txt")
    write(replace(recording, channels=tuple(channels)), path)
    return path


def check_copy_of_all(path):
    """With a corrected rate, and the ECG of all but the first recording halved."""
    found, copy = open_all(path, 400), path.with_name("copy.txt")
    changed = [
        replace(each, channels=(*each.channels[:-1], lead.changed(lead.samples / 2)))
        for each in found[1:]
        for lead in each.ecg
    ]
    found.rewrite(iter([found[0], *changed]), copy)
    for new, again in zip([found[0], *changed], dfbank.read_all(copy), strict=True):
        for expected, channel in zip(new.channels, again.channels, strict=True):
            assert channel.fs == 400
            np.testing.assert_allclose(channel.samples, expected.samples)


def labchart(interval="0.004", clock="9:00:00.25", unit="*"):
    return (
        f"Interval=\t{interval} s\nExcelDateTime=\t4.5352375e+004\t3/1/2024 {clock}\n"
        "TimeFormat=\tStartOfBlock\nDateFormat=\t\nChannelTitle=\tPressure\tChannel 2\n"
        f"Range=\t50.0 mmHg\t2.000 mV\nUnitName=\tmmHg\t{unit}\nTopValue=\t56.44\t2.5\n"
        "BottomValue=\t-0.09\t-2.5\n"
    )


@pytest.mark.parametrize(
    "pattern", ["{0}\t{1}\t{2}", "{1}\t{2}", "1\t{0}\t{1}\t{2}", "3/1/2024\t{0}\t{1}\t{2}"]
)
@pytest.mark.parametrize(("named", "unit"), [("*", "mV"), ("µV", "uV")])
def test_labchart_names_its_channels_above_their_settings(save, pattern, named, unit):
    rows = lines(pattern, TIMES, PULSE, ECG).splitlines(True)
    rows[400] = rows[400].replace("\n", "\t#* stand up\n")
    recording = dfbank.read(save(labchart(unit=named) + "".join(rows)))
    labels = [(each.name, each.unit, each.fs) for each in recording.channels]
    assert labels == [("Pressure", "mmHg", 250), ("Channel 2", unit, 250)]
    np.testing.assert_array_equal([lead.samples for lead in recording.ecg], [ECG])
    assert recording.annotations == ((1.6, None, "#* stand up"),)
    assert recording.start_date == datetime.date(2024, 3, 1)
    assert recording.start_time == datetime.time(9, 0, 0, 250_000)
    np.testing.assert_allclose(dfbank.read(halved(recording)).ecg[0].samples, ECG / 2)


@pytest.mark.parametrize("repeats", [1, 40])
def test_each_labchart_block_is_a_recording(save, repeats):
    long = np.tile(ECG, repeats)
    blocks = [
        labchart() + lines("{}\t30\t{}", np.arange(len(long)) / 250, long),
        labchart("0.002", "9:00:15") + lines("{}\t{}\t{}", TIMES / 2, PULSE, -ECG),
    ]
    first, second = dfbank.read_all(save("".join(blocks)))
    check_copy_of_all(save("".join([*blocks, blocks[0]])))
    assert (first.ecg[0].fs, second.ecg[0].fs, second.start_time.second) == (250, 500, 15)
    np.testing.assert_array_equal(first.ecg[0].samples, long)
    np.testing.assert_array_equal(second.ecg[0].samples, -ECG)


@pytest.mark.parametrize(
    "settings",
    [
        "Range,500 mV,2 mV\nTop,a,b\nBottom,c,d\nCoupling,DC,AC\nColour,red,blue\n",
        "Gain,100,1000\nOffset,0,0\nMode,a,b\nInput,c,d\nColour,red,blue\nStyle,e,f\n",
        "Sample rate,250,250\nComment\n\nMode,a,b\n",
    ],
)
def test_names_are_found_above_any_number_of_settings(save, settings):
    above = f"Time,Pressure,ECG\ns,mV,mV\n{settings}"
    recording = dfbank.read(save(above + lines("{},{},{}", TIMES, PULSE, ECG)))
    assert [each.name for each in recording.channels] == ["Pressure", "ECG"]
    assert [(lead.name, lead.unit, lead.fs) for lead in recording.ecg] == [("ECG", "mV", 250)]
    np.testing.assert_array_equal(recording.ecg[0].samples, ECG)


def test_a_device_in_the_preamble_does_not_rename_the_columns(save):
    content = "Device,ECG logger,blue\ntime,ch1,ch2\n" + lines("{},{},{}", TIMES, ECG, -ECG)
    assert [lead.name for lead in dfbank.read(save(content)).ecg] == ["ch1", "ch2"]


def test_a_key_and_its_value_do_not_name_two_halves_of_a_number(save):
    above = "Messrate\t250 Hertz\nAbleitung\tAbleitung I\nEinheit\tµV\n"
    with pytest.raises(dfbank.DfbankError, match="split at its decimal comma"):
        dfbank.read(save(above + lines("{:.3f}", ECG).replace(".", "\t")))


def withings(*rows, wrap='"{}"'):
    text = "date,type,frequency,duration,wearposition,signal,doctor_assessment,doctor_name\n"
    for day, (fs, samples) in enumerate(rows, 1):
        cell = wrap.format(",".join(map(str, samples)))
        text += f"2024-03-0{day}T09:00:00+01:00,Electrocardiogram,{fs},2,1,{cell},,Ada Example\n"
    return text


@pytest.mark.parametrize("wrap", ['"{}"', '"[{}]"'])
@pytest.mark.parametrize("fs", [None, 500])
def test_a_withings_export_has_its_samples_in_one_cell(save, wrap, fs):
    recording = dfbank.read(path := save(withings((300, COUNTS), wrap=wrap)), fs)
    assert [(c.name, c.unit, c.fs) for c in recording.channels] == [("ECG", "uV", fs or 300)]
    np.testing.assert_array_equal(recording.ecg[0].samples, COUNTS)
    assert "Ada" not in repr(recording)
    (again,) = dfbank.read(copy := halved(recording)).ecg
    assert (again.fs, again.samples.tolist()) == (fs or 300, (COUNTS / 2).tolist())
    old, new = ([*csv.reader(each.read_text().splitlines())][-1] for each in (path, copy))
    assert old[:5] + old[6:] == new[:5] + new[6:]


def test_each_withings_row_is_a_recording(save):
    check_copy_of_all(path := save(withings((300, []), (300, COUNTS), (500, COUNTS[:200]))))
    found = dfbank.read_all(path)
    assert [(each.start_date.day, each.ecg[0].fs, len(each.ecg[0].samples)) for each in found] == [
        (2, 300, 500),
        (3, 500, 200),
    ]


def test_any_table_may_hold_its_leads_in_cells(save):
    first, second = (" ".join(map(str, lead)) for lead in (ECG, -ECG))
    recording = dfbank.read(save(f"id;fs;I [mV];II [mV]\n7;250;{first};{second}\n"))
    assert [(c.name, c.unit, c.fs) for c in recording.ecg] == [("I", "mV", 250), ("II", "mV", 250)]
    np.testing.assert_array_equal(recording.ecg[1].samples, -ECG)


def test_a_cell_of_samples_with_text_in_it_is_refused(save):
    with pytest.raises(dfbank.DfbankError, match=r"line 2 .* column 6"):
        dfbank.read(save(withings((300, [*COUNTS, "lost", 3]))))


MILLISECONDS = 123_456 + 4 * np.arange(500)
CLOCKS = [f"12:00:{time:06.3f}" for time in TIMES]


@pytest.mark.parametrize(
    ("first", "rows"),
    [
        *[
            (cut, lines("{},{}", MILLISECONDS, COUNTS))
            for cut in ("452,471", "471", "1", "\x7f2,471")
        ],
        *[(cut, lines("{}\t{}\t{}", MILLISECONDS, COUNTS, COUNTS)) for cut in ("71\t471", "\t471")],
        *[(cut, lines("{} {}", MILLISECONDS, COUNTS)) for cut in ("2 471", " 471")],
        *[(cut, lines("{},{}", CLOCKS, COUNTS)) for cut in (":59.996,471", "9:59.996,471")],
        ("71", lines("{}", COUNTS)),
    ],
    ids=lambda value: ascii(value[:12]),
)
def test_a_serial_log_may_begin_in_the_middle_of_a_line(save, first, rows):
    recording = dfbank.read(save(f"{first}\n{rows}"), 250)
    np.testing.assert_array_equal(recording.ecg[0].samples, COUNTS)
    assert recording.notes == ("line 1 is only the end of a row, and was not read",)
    np.testing.assert_array_equal(dfbank.read(halved(recording)).ecg[0].samples, COUNTS / 2)


@pytest.mark.parametrize(
    "rows", [lines("{},{}", TIMES, COUNTS), lines("{}", [0, *COUNTS[1:] - 500])]
)
def test_a_whole_first_line_is_kept_however_short(save, rows):
    recording = dfbank.read(save(rows.replace("0.0,", "0,", 1)), 250)
    assert (len(recording.ecg[0].samples), recording.notes) == (500, ())


@pytest.mark.parametrize(
    ("pattern", "off"), [("{1}", "!"), ("{0},{1}", "{0},!"), ("{0},{1}", "!"), ("{1},{1}", "!")]
)
@pytest.mark.parametrize("span", [range(100, 160), range(1, 300)])
def test_leads_off_is_a_missing_sample(save, pattern, off, span):
    rows = [(off if n in span else pattern).format(MILLISECONDS[n], COUNTS[n]) for n in range(500)]
    recording = dfbank.read(save("\n".join(rows)), 250)
    expected = np.where(np.isin(range(500), span), np.nan, COUNTS)
    np.testing.assert_array_equal(recording.ecg[0].samples, expected)
    np.testing.assert_array_equal(dfbank.read(halved(recording)).ecg[0].samples, expected / 2)


def test_an_exclamation_mark_beside_the_samples_stays_a_label(save):
    marks = ["!" if n == 250 else "" for n in range(500)]
    recording = dfbank.read(save("time,ecg,event\n" + lines("{},{},{}", TIMES, ECG, marks)))
    assert recording.annotations == ((1, None, "!"),)


def test_a_cut_line_may_follow_a_banner(save):
    rows = "52,471\n" + lines("{},{}", MILLISECONDS, COUNTS)
    recording = dfbank.read(save(f"=~=~= Terminal log 2024.03.01 09:00:00 =~=~=\n{rows}"))
    np.testing.assert_array_equal(recording.ecg[0].samples, COUNTS)
    assert recording.notes == ("line 2 is only the end of a row, and was not read",)


def test_a_column_of_notes_added_to_a_labchart_export_shifts_no_title(save):
    content = labchart() + lines("{}\t{}\t{}", TIMES, PULSE, ECG)
    recording = dfbank.read(save(content.replace("\n", "\tseen\n")))
    np.testing.assert_array_equal([lead.samples for lead in recording.ecg], [ECG])
