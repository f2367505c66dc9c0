"""Files in gzip, and BIDS physiological recordings, which come so."""

import gc
import gzip
import json
import tempfile

import numpy as np
import pytest

import dfbank
from dfbank.data import synthetic_ecg, synthetic_noise
from dfbank.io import formats, packing
from tests.io.builders.hospital import MICROVOLTS, dicom
from tests.io.test_stacks import FAST, STACK, denoised, leads

ECG = (synthetic_ecg(8, 250)[0] + 0.1 * synthetic_noise(8, 250)).round(3)
PULSE = np.sin(np.arange(2000) / 35).round(4)


def packed(path):
    path.with_name(f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes()))
    path.unlink()
    return path.with_name(f"{path.name}.gz")


@pytest.mark.parametrize("suffix", ["csv", "edf", "npz", "mat", "xlsx"])
def test_it_is_read_and_written_packed_and_leaves_no_copy(cli, tmp_path, monkeypatch, suffix):
    (scratch := tmp_path / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    path = packed(dfbank.write(ECG, tmp_path / "in" / f"a.{suffix}", 250))
    recording = dfbank.read(path)
    assert (recording.name, recording.files) == ("a", (path,))
    np.testing.assert_allclose(recording.ecg[0].samples, ECG, atol=1e-3)
    out = tmp_path / "out"
    assert cli("denoise", path.parent, "-o", out, *FAST)[0] == 0
    assert gzip.decompress((out / path.name).read_bytes())
    np.testing.assert_allclose(leads(out / path.name)[0, 0], denoised(ECG), atol=2e-3)
    assert "1 of 1 skipped" in cli("denoise", path.parent, "-o", out, *FAST)[1]
    assert cli("denoise", path, "-o", out, "--format", "wfdb", *FAST)[0] == 0
    assert (out / "a.hea").is_file()
    del recording
    gc.collect()
    assert not list(scratch.glob("dfbank-*"))


def test_a_stack_and_a_format_that_is_only_read(cli, tmp_path):
    np.save(tmp_path / "a.npy", STACK)
    paths = packed(tmp_path / "a.npy"), packed(dicom(tmp_path / "b.dcm"))
    np.testing.assert_array_equal(leads(paths[1])[0], MICROVOLTS)
    out = tmp_path / "out"
    assert cli("denoise", tmp_path, "-o", out, "--fs", 250, *FAST)[0] == 0
    np.testing.assert_allclose(leads(out / "a.npy.gz", 250), denoised(STACK), atol=1e-3)
    assert (out / "b.hea").is_file()


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        (gzip.compress(b"ECG\n" + b"1\n2\n" * 900)[:-12], "damaged as gzip"),
        (gzip.compress(gzip.compress(b"1\n")), "compressed twice"),
        (gzip.compress(b"ECG\n" + b"1\n2\n" * 900), "no sampling rate"),
    ],
    ids=["cut", "twice", "no rate"],
)
def test_an_error_names_the_file_that_was_given(tmp_path, content, problem):
    (path := tmp_path / "a.csv.gz").write_bytes(content)
    with pytest.raises(dfbank.DfbankError, match=problem) as refusal:
        dfbank.read(path)
    assert str(refusal.value).startswith(str(path))


def physio(folder, columns, name="sub-01_task-rest_physio", **keys):
    folder.mkdir(parents=True, exist_ok=True)
    np.savetxt(path := folder / f"{name}.tsv", np.transpose(list(columns.values())), "%g", "\t")
    path.with_suffix(".json").write_text(json.dumps({"Columns": list(columns)} | keys))
    return packed(path)


def test_bids_takes_its_description_from_every_level_and_keeps_it(cli, tmp_path):
    root = tmp_path / "study"
    columns = {"respiratory": PULSE, "ecg": ECG, "cardiac": PULSE}
    path = physio(root / "sub-01/func", columns, ecg={"Units": "mV"}, StartTime=-3)
    (root / "dataset_description.json").write_text("{}")
    (root / "task-rest_physio.json").write_text('{"SamplingFrequency": 250}')
    (root / "task-other_physio.json").write_text('{"SamplingFrequency": 999}')
    (root / "participants.tsv").write_text("participant_id\nsub-01\n")
    out = tmp_path / "out"
    assert cli("denoise", root, "-o", out, *FAST)[0] == 0
    copy = out / "sub-01/func" / path.name
    assert [(x.name, x.unit, x.fs) for x in dfbank.read(copy).ecg] == [("ecg", "mV", 250)]
    np.testing.assert_allclose(np.loadtxt(copy).T, [PULSE, denoised(ECG), PULSE], atol=1e-3)
    assert json.loads(next(copy.parent.glob("*.json")).read_text())["StartTime"] == -3


def test_a_cardiac_column_may_be_a_pulse_wave(cli, refusal, tmp_path):
    def arguments(name, samples, **about):
        path = physio(tmp_path / name, {"cardiac": samples}, SamplingFrequency=250, cardiac=about)
        return "denoise", path, "-o", tmp_path / name / "out", *FAST

    assert "may be a pulse wave" in cli(*arguments("a", ECG))[1]
    assert "looks like none" in refusal(*arguments("b", PULSE, Units="mV"))
    assert "--channels" in refusal(*arguments("c", ECG, Description="Pulse oximeter"))
    assert "pulse wave" not in cli(*arguments("d", ECG, Description="ECG, lead II"))[1]


def test_a_text_without_a_table_is_refused_from_its_start(tmp_path):
    path = tmp_path / "log.txt.gz"
    path.write_bytes(gzip.compress(b"the recorder is still running\n" * 200_000) + b"never read")
    with pytest.raises(dfbank.DfbankError, match=r"log.txt.gz holds no table"):
        dfbank.read(path)


def test_a_long_table_is_read_whole_up_to_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "TEXT_START", 1001)
    path = dfbank.write(ECG, tmp_path / "a.csv.gz", 250)
    np.testing.assert_array_equal(dfbank.read(path).ecg[0].samples, ECG)
    monkeypatch.setattr(packing, "MOST_UNPACKED_GB", 1e-5)
    with pytest.raises(dfbank.DfbankError, match="unpacks to more than"):
        dfbank.read(path)


@pytest.mark.parametrize("name", ["clean.csv", "clean.csv.gz", "clean.tsv"])
def test_a_bids_recording_keeps_its_rate_under_any_name(cli, tmp_path, name):
    about = {"SamplingFrequency": 250, "Columns": ["ecg"]}
    (tmp_path / "sub-1_physio.json").write_text(json.dumps(about))
    np.savetxt(source := tmp_path / "sub-1_physio.tsv.gz", ECG)
    (lead,) = dfbank.read(dfbank.write(ECG / 2, tmp_path / name, like=dfbank.read(source))).ecg
    assert (lead.name, lead.fs) == ("ecg", 250)
    np.testing.assert_allclose(lead.samples, ECG / 2, atol=1e-4)
