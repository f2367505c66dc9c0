import csv
import datetime
import io
import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dfbank
from dfbank.data import synthetic_ecg
from dfbank.io.formats import write
from dfbank.io.tables import sheet

ECG = np.round(1000 * synthetic_ecg(2, 250)[0] - 140, 3)
TIMES = np.arange(len(ECG)) / 250
COUNTS = np.round(ECG).astype(int)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "rec.csv"

    def run(content, fs=None, encoding="utf-8"):
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return dfbank.read(path, fs)

    return run


def lines(pattern, *columns):
    return "".join(pattern.format(*row) + "\n" for row in zip(*columns, strict=True))


def check(recording, fs=250, unit="uV", samples=ECG):
    (lead,) = recording.ecg
    assert (lead.fs, lead.unit) == (fs, unit)
    np.testing.assert_allclose(lead.samples, samples, rtol=1e-12)


def rewritten(recording, folder, change=lambda samples: samples / 2 + 0.125):
    channels = [
        c.changed(change(c.samples)) if c in recording.ecg else c for c in recording.channels
    ]
    path = folder / "again.csv"
    write(replace(recording, channels=tuple(channels)), path)
    return path


@settings(max_examples=50)
@given(
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252", "mac-roman"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from([[], [["Übung 2, Tag 3"], []], [["Version", "1.9"], ["a\nb"]]]),
    has_unit_row=st.booleans(),
    index=st.sampled_from([None, "", "Nr"]),
    is_reversed=st.booleans(),
    blank=st.none() | st.integers(1, 400),
    empty=st.sets(st.integers(0, len(ECG) - 1), max_size=20),
    skipped=st.sampled_from([0, 1, 30]),
)
def test_any_dialect_reads_the_same_and_is_written_back(
    read, separator, decimal, encoding, ending, quoting, title, has_unit_row, index, is_reversed,
    blank, empty, skipped,
):  # fmt: skip
    expected = ECG.copy()
    expected[[*empty, *range(200, 200 + skipped)]] = np.nan
    rows = [["Zeit", "EKG", "Druck"], ["s", "µV", "mmHg"]]
    rows = rows if has_unit_row else [[f"{a} [{b}]" for a, b in zip(*rows, strict=True)]]
    rows = [[index if row is rows[0] else "", *row] for row in rows]
    for n in (n for n in range(len(ECG)) if not 200 <= n < 200 + skipped):
        cells = [n, f"{TIMES[n]:.3f}", "" if n in empty else ECG[n], 90.5 + n % 7]
        rows.append([str(cell).replace(".", decimal) for cell in cells])
    rows = [row[index is None :][:: -1 if is_reversed else 1] for row in rows]
    rows.insert(len(rows) if blank is None else blank + 1, [])
    text = io.StringIO(newline="")
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator="\r\n")
    writer.writerows(title + rows)
    recording = read(text.getvalue().replace("\r\n", ending), encoding=encoding)
    check(recording, samples=expected)
    assert sorted(channel.name for channel in recording.channels) == ["Druck", "EKG"]

    path = rewritten(recording, recording.files[0].parent)
    again = dfbank.read(path)
    np.testing.assert_allclose(again.ecg[0].samples, expected / 2 + 0.125, atol=1e-3)
    old, new = (
        list(
            csv.reader(
                io.StringIO(file.read_bytes().decode(encoding), newline=""), delimiter=separator
            )
        )
        for file in (recording.files[0], path)
    )
    place = rows[0].index(next(cell for cell in rows[0] if cell.startswith("EKG")))
    assert [row[:place] + row[place + 1 :] for row in old] == [
        row[:place] + row[place + 1 :] for row in new
    ]


@pytest.mark.parametrize(
    ("rate", "lead", "unit", "decimal", "encoding"),
    [
        ("Sample Rate,511.422 hertz", "Lead,Lead I", "Unit", ".", "utf-8"),
        ("Messrate,511,422\xa0Hertz", "Ableitung,Ableitung I", "Einheit", ",", "cp1252"),
        (
            'Fréquence d’échantillonnage,"511,422 hertz"',
            "Dérivation,Dérivation I",
            "Unité",
            ",",
            "utf-8",
        ),
        (
            "Frecuencia de muestreo;511,422 hercios",
            "Derivación;Derivación I",
            "Unidad",
            ",",
            "utf-16",
        ),
        ("Частота дискретизации,511,422 герц", "Отведение,Отведение I", "Единица", ",", "cp1251"),
        ("サンプルレート,511.422 ヘルツ", "リード,誘導I", "単位", ".", "utf-8-sig"),
        ("采样率,511.422赫兹", "导联,导联I", "单位", ".", "utf-8"),
        ("Mintavétel,511,422 hertz", "Elvezetés,I. elvezetés", "Egység", ",", "cp1250"),
    ],
)
@pytest.mark.parametrize("quote", ["", '"'])
def test_a_watch_in_any_language(read, tmp_path, rate, lead, unit, decimal, encoding, quote):
    above = f"Name,Ada Example\nBorn,1970-01-01\nDate,2024-01-13 09:00:00 +0100\n{rate}\n\n\n"
    values = lines(f"{quote}{{}}{quote}", ECG).replace(".", decimal)
    recording = read(f"{above}{lead}\n{unit},µV\n\n{values}", encoding=encoding)
    check(recording, fs=511.422)
    assert recording.start_date == datetime.date(2024, 1, 13)
    assert "Ada" not in repr(recording)
    path = rewritten(recording, tmp_path)
    assert path.read_bytes().decode(encoding).startswith(above)
    np.testing.assert_allclose(dfbank.read(path).ecg[0].samples, ECG / 2 + 0.125, atol=1e-3)


def stamps(layout, start=datetime.datetime(2024, 1, 31, 23, 59, 59)):
    return [format(start + datetime.timedelta(seconds=time), layout) for time in TIMES]


@pytest.mark.parametrize(
    "content",
    [
        "Sampling frequency: 250 Hz\nLow-pass: 150 Hz\nUnit: uV\n" + lines("{}", ECG),
        "# fs=250\n# ecg (uV)\n" + lines("{:.18e}", ECG),
        "Interval=\t0.004 s\nChannelTitle=\tECG\nUnitName=\tµV\n" + lines("{}\t{}", TIMES, ECG),
        "4 msec/sample\nECG in uV\n" + lines("{}", ECG),
        "SampleRate,Gain\n250,1000\nn,ecg_uv\n" + lines("{},{}", range(500), ECG),
        "Sample rate\n250\nECG [uV]\n" + lines("{}", ECG),
        "ACC sample rate: 50 Hz\nECG sample rate: 0,25 kHz\necg/uV\n" + lines("{}", ECG),
        "x.acq\n4 msec/sample\n2 channels\nECG (.5 - 350 Hz)\nuVolts\nEDA\nVolts\nmin\tCH1\tCH2\t\n"
        + "\t500\t500\t\n"
        + lines("{:.6g}\t{}\t1.5\t", TIMES / 60, ECG),
        "ECG at 250 Hz [uV]\n" + lines("{}", ECG),
        "Messrate,250 Hertz\n,\nEinheit,µV\n,\n" + lines("{}", ECG).replace(".", ","),
        "ecg [uV],fs\n" + lines("{},250", ECG),
        "Time (s)   Lead II (uV)\n" + lines("  {:8.3f} {:10.3f}", TIMES, ECG),
        "t [s] ecg [uV]\n" + lines("{:.3f} {}", TIMES, ECG).replace(".", ","),
        "# time,ecg_uV\n" + lines("{:.6e} {:.8e}", TIMES, ECG),
        "'sample interval','II'\n'0.004 sec','uV'\n" + lines("{},{}", range(500), ECG),
        '"time","ecg_uV"\n' + lines('"{}",{},{}', range(1, 501), TIMES, ECG),
        "time,ecg [uV]\n" + lines("{},{}", range(0, 2000, 4), ECG),
        "Idopont,ecg [uV]\n" + lines("{},{}", 1_700_000_000_000 + 4 * np.arange(500), ECG),
        "time,ecg [uV]\n" + lines("{!r},{}", (45_000.5 + TIMES / 86_400).tolist(), ECG),
        "min,ecg [uV]\n" + lines("{:.7f},{}", TIMES / 60, ECG),
        "stamp,ecg [uV]\n" + lines("{},{}", stamps("%Y-%m-%dT%H:%M:%S.%f+01:00"), ECG),
        "stamp,ecg [uV]\n" + lines("{},{}", stamps("%m/%d/%Y %I:%M:%S.%f %p"), ECG),
        "stamp;ecg [uV]\n" + lines("{};{}", stamps("%d.%m.%Y %H:%M:%S,%f"), ECG),
        "date,time,ecg [uV]\n" + lines("{},{}", stamps("%d %b %Y,%H:%M:%S.%f"), ECG),
        "time,ecg [uV]\n" + lines("{},{}", stamps("%M:%S.%f"), ECG),
        "time,ecg [uV]\n" + lines("0 days 00:00:{:09.6f},{}", TIMES, ECG),
        "time;ecg [uV]\n" + lines("{};{:,}", TIMES, ECG).translate(str.maketrans(".,-", ",.−")),
        "time,ecg [uV],hr\n"
        + lines("{},{}{}", TIMES, ECG, ["" if n % 73 else ",60" for n in range(500)]),
        "```\ntime,ecg [uV]\n" + lines("{},{}", TIMES, ECG) + ",\n,\nEnd of recording\n```",
        "time,ecg [uV]\n"
        + lines("{},{}", TIMES, ECG).replace("\n1.0,", "\n# lap\ntime,ecg [uV]\n1.0,"),
        "time [s]," + ",".join(map(str, TIMES)) + "\nII [uV]," + ",".join(map(str, ECG)),
    ],
    ids=lambda content: ascii(content[:48]),
)
def test_layouts(read, content):
    check(read(content))


def test_opensignals_names_its_columns_in_json(read):
    columns = {
        "sensor": ["EDA", "ECG"],
        "label": ["A1", "A2"],
        "column": ["nSeq", "I1", "A1", "A2"],
    }
    device = json.dumps(columns | {"sampling rate": 100})
    rows = np.delete(np.arange(500), [40, 41])
    values = lines("{}\t1\t3\t{}\t", rows % 16, COUNTS[rows] + 512)
    recording = read(
        f'# OpenSignals Text File Format\n# {{"00:01": {device}}}\n# EndOfHeader\n{values}'
    )
    check(recording, 100, "counts", np.where(np.isin(range(500), rows), COUNTS + 512, np.nan))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (lines("{}", COUNTS), [COUNTS]),
        (lines("{}", ECG).replace(".", ","), [ECG]),
        (lines("{},{}", COUNTS, -COUNTS), [COUNTS, -COUNTS]),
        (lines("{},{}", COUNTS + 2000, COUNTS + 900), [COUNTS + 2000, COUNTS + 900]),
        (lines("{},{}", range(500), COUNTS + 2000), [COUNTS + 2000]),
        ("ecg,marker\n" + lines("{},0", COUNTS), [COUNTS]),
        ("ecg\n" + lines("{},5", abs(COUNTS)), [abs(COUNTS) + 0.5]),
        ("ecg\n" + lines("{:,}", COUNTS + 1000).replace(",", "."), [COUNTS + 1000]),
        ("ecg\n" + lines('"{:,}"', COUNTS + 1000), [COUNTS + 1000]),
        (",0\n" + lines("{},{}", range(500), ECG), [ECG]),
        ("0,1\n" + lines("{},{}", ECG, -ECG), [ECG, -ECG]),
        (",".join(map(str, ECG)), [ECG]),
        ("time,ecg\n" + lines("{},{}", range(500), ECG), [ECG]),
        ("ECG (0.05-250 Hz)\n" + lines("{}", ECG), [ECG]),
        ("Notch: 50 Hz\nHeart rate: 180\nEcg\n" + lines("{}", ECG), [ECG]),
        (
            'ecg\n""\n1.5\n\n2.5\n\n\n\nNaN\n#DIV/0!\n3.5\n\n\n\n',
            [[np.nan, 1.5, 2.5, *[np.nan] * 5, 3.5]],
        ),
        (
            "I,II\n,\n1.5,2.5\n,\n3.5,\n,\n",
            [[np.nan, 1.5, np.nan, 3.5], [np.nan, 2.5, np.nan, np.nan]],
        ),
    ],
    ids=lambda value: ascii(value[:24]) if isinstance(value, str) else "",
)
def test_without_a_rate_it_asks_for_one(read, tmp_path, content, expected):
    with pytest.raises(dfbank.DfbankError, match="--fs"):
        read(content)
    recording = read(content, fs=130)
    np.testing.assert_allclose([lead.samples for lead in recording.ecg], expected)
    again = dfbank.read(rewritten(recording, tmp_path))
    assert {lead.fs for lead in again.ecg} == {130}
    np.testing.assert_allclose(
        [lead.samples for lead in again.ecg], np.divide(expected, 2) + 0.125, atol=1e-3
    )


TABLE = "time,ecg [uV]\n" + lines("{},{}", TIMES, ECG)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("time,ecg\n", "no table of numbers"),
        ("time\n" + lines("{}", TIMES), "only times"),
        (TABLE.replace("\n1.0,", "\n1.0,x"), "line 252 .* column 2"),
        (TABLE.replace("\n0.0,", "\n0.0,x"), "line 2 .* column 2"),
        (TABLE.replace("\n1.0,", "\nlost\n1.0,"), "line 252 .* not a row of numbers"),
        (TABLE.replace("\n1.0,", "\n1.0,1,"), "line 252 .* more numbers"),
        (TABLE + lines("{},{}", TIMES, ECG), "backwards at line 502"),
        ("time,ecg\n" + lines("{},{}", TIMES[::-1], ECG), "backwards"),
        (TABLE + "9e9,1\n9000000000.004,1\n", "nearly all of them gaps"),
        ("Sample rate: 500 Hz\n" + TABLE, "500 Hz, but its times give 250"),
        ("fs: 500\nsampling rate: 250\n" + lines("{}", ECG), "500 and 250"),
        (
            "time,ecg\n" + lines("{:.3f},{:.3f}", TIMES, ECG).replace(".", ","),
            "split at its decimal comma",
        ),
        ("fs=250\n" + lines("{:.3f}", ECG).replace(".", ";"), "split at its decimal comma"),
        (lines("{},{}", abs(COUNTS), COUNTS % 10), "could be decimal marks"),
        (TABLE.encode("utf-16")[:-3], "cut short"),
        (bytes(range(256)) * 9, "no format that dfbank reads"),
        (b"%PDF-1.4", "is a PDF"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_refusals_name_the_cause(read, content, cause):
    with pytest.raises(dfbank.DfbankError, match=cause):
        read(content)


def test_a_given_rate_overrides_the_file_and_stays_with_the_copy(read, tmp_path):
    recording = read("Sample rate: 500 Hz\n" + TABLE, fs=200)
    check(recording, fs=200)
    check(dfbank.read(rewritten(recording, tmp_path, np.copy)), fs=200)


def test_a_last_line_that_is_cut_short_is_reported(read):
    recording = read("time,ecg [uV],hr\n" + lines("{},{},60", TIMES, ECG) + "2.0,-1")
    check(recording)
    assert "cut short" in recording.notes[0]


def test_blocks_do_not_show(read, monkeypatch):
    monkeypatch.setattr(sheet, "HEAD", 64)
    check(read(TABLE + ",\n" * 100))
    check(
        read("ecg [uV]\n" + lines("{}", [*COUNTS[:300], *ECG[300:]]).replace(".", ","), 250),
        samples=[*COUNTS[:300], *ECG[300:]],
    )


def test_slower_columns_labels_and_the_start(read):
    marks = ["lap" if n == 100 else "" for n in range(500)]
    slow = [n if n % 5 == 0 else "" for n in range(500)]
    recording = read(
        "time,ecg [uV],Resp,note\n" + lines("{},{},{},{}", stamps("%F %T.%f"), ECG, slow, marks)
    )
    check(recording)
    assert (recording.channels[1].fs, recording.channels[1].samples.tolist()) == (
        50,
        [*range(0, 500, 5)],
    )
    assert recording.annotations == ((0.4, None, "lap"),)
    assert (recording.start_date, recording.start_time) == (
        datetime.date(2024, 1, 31),
        datetime.time(23, 59, 59),
    )


def test_what_a_spreadsheet_would_run_is_written_as_text(read, tmp_path):
    notes = ["=1+1" if n == 9 else "-" for n in range(500)]
    recording = read(
        '@SUM(A1),"=A1,B1"\ntime,-aVR [uV],note\n' + lines("{},{},{}", TIMES, ECG, notes)
    )
    path = rewritten(recording, tmp_path, np.copy)
    rows = list(csv.reader(path.read_text().splitlines()))
    assert (rows[0], rows[1][1], rows[11][2], rows[12][2]) == (
        ["'@SUM(A1)", "'=A1,B1"],
        "'-aVR [uV]",
        "'=1+1",
        "-",
    )
    again = dfbank.read(path)
    check(again)
    assert (again.ecg[0].name, again.annotations) == ("-aVR", recording.annotations)


@pytest.mark.parametrize("title", ["Ada Example", "Ada", "Patient,Ada Example", "Name,Ada"])
@pytest.mark.parametrize("pattern", ["{0}", "{0},{0}"])
def test_a_person_never_becomes_a_channel(read, title, pattern):
    assert "Ada" not in repr(read(f"{title}\n" + lines(pattern, ECG), 250))
