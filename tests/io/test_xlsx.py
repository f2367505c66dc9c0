import datetime
import zipfile
from dataclasses import replace

import numpy as np
import openpyxl
import pytest

import dfbank
from dfbank.io.formats import write
from dfbank.io.recording import Channel, Recording

ECG = np.round(np.sin(np.arange(500) / 9), 3)
START = datetime.datetime(2024, 1, 31, 23, 59, 59)


def save(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(path)
    return path


def halved(recording, path):
    lead = recording.ecg[0]
    write(replace(recording, channels=(lead.changed(lead.samples / 2),)), path)
    return path


@pytest.mark.parametrize(
    "time",
    [
        lambda step: step.total_seconds(),
        lambda step: START + step,
        lambda step: (START + step).time(),
        lambda step: step,
    ],
)
def test_times_of_every_type_and_empty_cells(tmp_path, time):
    rows = [
        [time(datetime.timedelta(milliseconds=4 * n)), ECG[n] if n != 7 else None]
        for n in range(500)
    ]
    path = save(
        tmp_path / "rec.xlsx", notes=[["kept"]], data=[["A title"], [], ["Zeit", "EKG [mV]"], *rows]
    )
    recording = dfbank.read(path)
    assert [(lead.name, lead.unit, lead.fs) for lead in recording.channels] == [("EKG", "mV", 250)]
    np.testing.assert_array_equal(
        recording.ecg[0].samples, np.where(np.arange(500) == 7, np.nan, ECG)
    )
    old, new = (
        openpyxl.load_workbook(each) for each in (path, halved(recording, tmp_path / "out.xlsx"))
    )
    assert (new["notes"]["A1"].value, new["data"]["B11"].value) == ("kept", None)
    assert [cell.value for cell in new["data"]["A"]] == [cell.value for cell in old["data"]["A"]]
    assert new["data"]["B13"].value == ECG[9] / 2


def test_the_rate_may_be_on_another_sheet_or_given(tmp_path):
    rows = [[value] for value in ECG]
    path = save(tmp_path / "rec.xlsx", data=rows, info=[["Sampling rate", 250], ["Unit", "mV"]])
    assert [(lead.fs, lead.unit) for lead in dfbank.read(path).ecg] == [(250, "mV")]
    for count in (500, 50):
        recording = dfbank.read(save(path, data=rows[:count]), 130.5)
        (lead,) = dfbank.read(halved(recording, tmp_path / "out.xlsx")).ecg
        assert (lead.fs, len(lead.samples)) == (130.5, count)


def test_a_name_is_never_written_as_a_formula(tmp_path):
    write(Recording("rec", (Channel("=1+1", "mV", 250, ECG),), 250), tmp_path / "a.xlsx", "xlsx")
    for path in (
        tmp_path / "a.xlsx",
        halved(dfbank.read(tmp_path / "a.xlsx"), tmp_path / "b.xlsx"),
    ):
        cell = openpyxl.load_workbook(path).active["B1"]
        assert (cell.value, cell.data_type) == ("=1+1 [mV]", "s")


def test_more_than_a_sheet_holds_is_refused(tmp_path):
    long = Recording("rec", (Channel("II", "mV", 250, np.zeros(2**20)),), 250)
    with pytest.raises(dfbank.DfbankError, match="another --format"):
        write(long, tmp_path / "out.xlsx", "xlsx")
    assert not list(tmp_path.iterdir())


def patched(path, name, old, new, **extra):
    with zipfile.ZipFile(path) as archive:
        members = {each: archive.read(each) for each in archive.namelist()}
    assert old in members[name]
    with zipfile.ZipFile(path, "w") as archive:
        for each, content in (members | {name: members[name].replace(old, new)} | extra).items():
            archive.writestr(each, content)
    return path


def test_a_formula_without_a_stored_value_is_named(tmp_path):
    rows = [["ecg"], *[[value] for value in ECG]]
    path = save(tmp_path / "rec.xlsx", data=rows, sums=[["=MAX(data!A:A)", "=2+2", '=""']])
    (note,) = dfbank.read(path, 250).notes
    assert "A1 of sheet 2, B1 of sheet 2, C1 of sheet 2 have no stored value" in note
    sheet = "xl/worksheets/sheet2.xml"
    patched(path, sheet, b"<f>2+2</f>", b"<f>2+2</f><v>4</v>")
    patched(path, sheet, b'<c r="C1">', b'<c r="C1" t="str">')
    assert "formulas in A1 of sheet 2 have" in dfbank.read(path, 250).notes[0]
    with pytest.raises(dfbank.DfbankError, match="and 495 more cells have no stored value"):
        dfbank.read(save(path, data=[["=1+1"]] * 500), 250)


def test_a_workbook_with_macros_is_written_as_a_plain_one(tmp_path, cli):
    plain = b"application/vnd.openxmlformats-officedocument.spreadsheetml.sheet.main+xml"
    path = patched(
        save(tmp_path / "rec.xlsm", data=[["ecg"], *[[value] for value in ECG]]),
        "[Content_Types].xml", plain, b"application/vnd.ms-excel.sheet.macroEnabled.main+xml",
        **{"xl/vbaProject.bin": b"macros"},
    )  # fmt: skip
    status, *said = cli("denoise", path, "--fs", 250, "--method", "wavelet", "-o", tmp_path / "out")
    assert (status, "macros" in "".join(said)) == (0, True)
    with zipfile.ZipFile(tmp_path / "out/rec.xlsx") as archive:
        assert plain in archive.read("[Content_Types].xml")
