"""What ``dfbank denoise`` and ``evaluate`` say of trust, with a stand-in model."""

import csv
from pathlib import Path

import edfio
import numpy as np
import pytest
import wfdb
from matplotlib.figure import Figure

import dfbank
from dfbank.data import synthetic_ecg
from dfbank.io.formats import write
from dfbank.io.recording import Annotation, Channel, Recording

FS = 250
QUIET, BEATS = synthetic_ecg(45, FS)
OWN = Annotation(3.0, None, "cough")


@pytest.fixture(autouse=True)
def _in_a_folder(rule_enhancer, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def noisy(eventful):
    return eventful[: 45 * FS]


def save(path, x):
    lead = Channel("II", "mV", FS, x)
    recording = Recording("rec", (lead,), FS, read_annotations=lambda: [OWN])
    write(recording, Path(path), Path(path).suffix[1:])


def rows(path="table.csv"):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


def test_the_line_gives_the_share_and_the_runs(cli, noisy):
    save("in/a.npz", noisy)
    save("in/b.npz", QUIET)
    first, second, _ = cli("denoise", "in", "-o", "out")[1].splitlines()
    share = 1 - dfbank.enhance(noisy, FS).trusted.mean()
    assert f"{share:.1%} not to be trusted, 1 possible ventricular run (8 s): look" in first
    assert second.endswith("0.0% not to be trusted, no ventricular run seen")


def test_says_when_a_heart_was_handed_through(cli):
    save("mouse.npz", np.tile(QUIET[95:120], 200))
    printed = cli("denoise", "mouse.npz", "-o", "out")[1]
    assert "was only high-passed" in printed
    assert "too fast" in printed


def test_a_method_that_does_not_judge_says_nothing_and_refuses_the_flags(cli, refusal):
    save("a.npz", QUIET)
    command = "denoise", "a.npz", "--method", "wavelet", "-o", "out"
    for flags in (["--annotate"], ["--summary", "table.csv"]):
        assert "choose enhancer or" in refusal(*command, *flags)
    assert cli(*command)[1].endswith("denoised II\n")


@pytest.mark.parametrize("suffix", ["edf", "bdf", "csv", "npz"])
def test_annotations_join_the_recordings_own(cli, noisy, suffix):
    save(name := f"a.{suffix}", noisy)
    assert cli("denoise", name, "-o", "out", "--annotate")[0] == 0
    cli("denoise", name, "-o", "plain")
    written, result = dfbank.read(f"out/{name}"), dfbank.enhance(dfbank.read(name).ecg[0].data, FS)
    assert OWN in written.annotations
    assert np.array_equal(written.ecg[0].samples, dfbank.read(f"plain/{name}").ecg[0].samples)
    beats = [each.onset_s for each in written.annotations if each.text == "beat"]
    np.testing.assert_allclose(beats, result.beats / FS)
    spans = {"not to be trusted: II": ~result.trusted}
    for text, flags in (spans | {"possible ventricular run": result.ventricular_run}).items():
        marked = np.zeros_like(flags)
        for onset, duration, _ in (each for each in written.annotations if each.text == text):
            marked[round(onset * FS) : round((onset + duration) * FS)] = True
        assert flags.any()
        np.testing.assert_array_equal(marked, flags)
    if suffix.endswith("df"):
        other = getattr(edfio, f"read_{suffix}")(f"out/{name}")
        assert sorted(x.text for x in other.annotations) == sorted(
            x.text for x in written.annotations
        )


def test_wfdb_gets_an_annotator_that_replaces_none(cli, noisy, write_record, tmp_path):
    in_run = np.abs(np.arange(len(noisy)) / FS - 34) < 4  # in one lead alone it would be artefact
    write_record(tmp_path / "rec", [np.where(in_run, noisy, QUIET), noisy], FS, BEATS)
    assert cli("denoise", "rec", "-o", "out", "--annotate")[0] == 0
    marks = wfdb.rdann("out/rec", "dfbank")
    symbols = np.array(marks.symbol)
    assert abs(marks.sample[symbols == "N"][:10] - BEATS[:10]).max() <= 2
    np.testing.assert_allclose(marks.sample[symbols == '"'] / FS, [30, 38], atol=0.4)
    assert set(symbols) == set('N~"')  # and so none that names a rhythm
    first, second = np.flatnonzero(symbols == "~")[:2]
    np.testing.assert_allclose(marks.sample[[first, second]] / FS, [10, 14], atol=1)
    assert (marks.subtype[first], marks.subtype[second]) == (2, 0)
    assert marks.aux_note[first] == "not to be trusted: V2"
    assert cli("denoise", "out/rec", "-o", "again", "--annotate")[0] == 0
    assert Path("again/rec.dfbank").read_bytes() == Path("out/rec.dfbank").read_bytes()
    assert Path("again/rec.atr").read_bytes() == Path("rec.atr").read_bytes()
    assert Path("again/rec.dfbank2").is_file()


def test_wfdbs_quality_bits_blame_no_other_signal(cli, noisy, write_record, tmp_path):
    write_record(tmp_path / "rec", [*[QUIET] * 5, noisy], FS)
    assert cli("denoise", "rec", "-o", "out", "--annotate")[0] == 0
    marks = wfdb.rdann("out/rec", "dfbank")
    assert "not to be trusted: V6" in marks.aux_note
    assert not marks.subtype.any()


@pytest.mark.parametrize("name", ["a.edf", "a.csv", "a.npz"])
def test_annotating_again_doubles_no_beat(cli, name):
    dfbank.write(QUIET, name, FS)
    if name == "a.npz":
        np.savez(name, ecg=np.tile(QUIET, (3, 2, 1)), fs=FS)
    assert cli("denoise", name, "-o", "once", "--annotate")[0] == 0
    assert cli("denoise", f"once/{name}", "-o", "twice", "--annotate")[0] == 0
    assert cli("denoise", f"once/{name}", "-o", "apart", "--format", "edf")[0] == 0
    for path in (f"once/{name}", f"twice/{name}", *Path("apart").glob("*.edf")):
        for recording in dfbank.read_all(path):
            assert sum(each.text == "beat" for each in recording.annotations) == len(BEATS)


def test_force_leaves_nothing_of_an_earlier_run(cli, write_record, tmp_path):
    np.savez("s.npz", ecg=np.tile(QUIET, (3, 2, 1)), fs=FS)
    flags = ("-o", "out", "--format", "wfdb", "--force")
    assert cli("denoise", "s.npz", *flags, "--annotate", "--plot")[0] == 0
    Path("out/s.mine").write_bytes(Path("out/s.dfbank").read_bytes())
    np.savez("s.npz", ecg=QUIET, fs=FS)
    status, output, _ = cli("denoise", "s.npz", *flags)
    assert (status, "s.mine is not from this run" in output) == (0, True)
    assert sorted(file.name for file in Path("out").glob("s*")) == ["s.dat", "s.hea", "s.mine"]


def test_a_summary_is_no_input_and_replaces_no_output(cli, refusal):
    dfbank.write(QUIET, "a.csv", FS)
    for _ in range(2):
        assert cli("denoise", ".", "-o", "out", "--summary", "table.csv")[0] == 0
        assert [row["input"] for row in rows()] == ["a.csv"]
    for name in ("out/a.csv.annotations.csv", "out/a_2.csv"):
        assert "another name" in refusal(
            "denoise", "a.csv", "-o", "out", "--force", "--summary", name
        )


def test_the_summary_has_every_recording_however_often_it_is_run(cli, noisy):
    save("in/a.npz", noisy)
    Path("in/broken.edf").write_bytes(b"0       nothing")
    np.save("in/stack.npy", np.stack([QUIET, noisy, QUIET])[:, None].repeat(2, 1))
    command = "denoise", "in", "-o", "out", "--fs", FS, "--annotate"
    assert cli(*command, "--summary", "table.csv")[0] == 1
    first = rows()
    assert [row["status"] for row in first] == ["done", "failed", "done", "done", "done"]
    assert [row["recording"] for row in first] == ["1", "", "1", "2", "3"]
    assert [row["ventricular_runs"] for row in first] == ["1", "", "0", "1", "0"]
    share = 1 - dfbank.enhance(noisy, FS).trusted.mean()
    assert float(first[0]["untrusted_share"]) == pytest.approx(share, abs=1e-6)
    assert "broken.edf" in first[1]["problem"]
    texts = {row["text"] for row in rows("out/stack.npy.annotations.csv")}
    assert {text for text in texts if "run" in text} == {"recording 2: possible ventricular run"}
    cli(*command, "--summary", "table.csv")
    assert rows() == [row | {"status": row["status"].replace("done", "skipped")} for row in first]


def test_the_summary_replaces_nothing_else(refusal):
    save("a.csv", QUIET)
    Path("notes.csv").write_text("mine")
    command = "denoise", "a.csv", "-o", "out", "--summary"
    assert "is an input" in refusal(*command, "a.csv", "--force")
    assert "where a recording goes" in refusal(*command, "out/a.csv")
    assert "--force" in refusal(*command, "notes.csv")
    assert "ending in .csv" in refusal(*command, "table.xlsx")
    assert not Path("out").exists()


def test_the_trust_protocol_takes_the_methods_that_judge(cli, refusal, small_data):
    command = "evaluate", "--data", small_data, "--protocol", "trust", "--method", "highpass"
    assert "choose enhancer or" in refusal(*command)
    status, printed, errors = cli(*command, "--method", "enhancer", "--json", "trust.json")
    assert status == 0
    assert "left out highpass" in errors
    assert "highpass" not in printed
    assert "wrong_yet_trusted_pct" in Path("trust.json").read_text()


def test_the_picture_shows_the_run_and_an_artefact_does_not_set_its_scale(
    cli, tmp_path, monkeypatch, eventful
):
    figures, x = [], eventful.copy()
    x[2500:3500] *= 8
    monkeypatch.setattr(
        Figure, "savefig", lambda self, path, **_: figures.append(self) or path.touch()
    )
    for name, samples in (("run", x), ("burst", x[:6000])):
        path = dfbank.write(samples, tmp_path / f"{name}.npz", 250, names=["II"])
        assert cli("denoise", path, "-o", tmp_path / "out", "--plot")[0] == 0
    (_, run), (before, after) = (each.axes for each in figures)
    assert run.get_title("left") == "run: II, after"
    assert float(run.get_title("right").split()[1]) == pytest.approx(28, abs=0.6)
    assert "Possible ventricular run" in run.get_legend_handles_labels()[1]
    assert (" 10 mm/mV" in before.get_title("right"), " 10 mm/mV" in after.get_title("right")) == (
        False,
        True,
    )
