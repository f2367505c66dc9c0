import re

import matplotlib.image
import numpy as np
import pytest
import wfdb

import dfbank
from dfbank.data import synthetic_ecg, synthetic_noise
from dfbank.metrics import snr
from dfbank.transforms.highpass import remove_wander

ECG, BEATS = synthetic_ecg(15, 250)
NOISY = ECG + 0.2 * synthetic_noise(15, 250)


@pytest.fixture
def record(tmp_path, write_record):
    channels = {"names": ["II", "V5", "ABP"], "units": ["mV", "mV", "mmHg"]}
    return write_record(tmp_path / "in" / "rec", [NOISY, -NOISY, 90 + ECG], 250, BEATS, **channels)


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def test_denoises_the_ecg_channels_and_keeps_the_rest(cli, record, tmp_path):
    before = contents(record.parent)
    assert cli("denoise", record, "-o", tmp_path / "out")[0] == 0
    source, result = wfdb.rdrecord(str(record)), wfdb.rdrecord(str(tmp_path / "out/rec"))
    for field in ("fs", "sig_len", "sig_name", "units"):
        assert getattr(result, field) == getattr(source, field)
    expected = dfbank.denoise(source.p_signal[:, :2].T, 250, joint=True)
    np.testing.assert_allclose(result.p_signal[:, :2].T, expected, atol=2e-4)
    np.testing.assert_array_equal(result.p_signal[:, 2], source.p_signal[:, 2])
    np.testing.assert_array_equal(wfdb.rdann(str(tmp_path / "out/rec"), "atr").sample, BEATS)
    assert contents(record.parent) == before


def test_channels_can_be_chosen(cli, refusal, record, tmp_path):
    assert "denoised V5;" in cli("denoise", record, "-o", tmp_path / "a", "--channels", "v5")[1]
    assert (
        "denoised II, ABP" in cli("denoise", record, "-o", tmp_path / "b", "--channels", "0,2")[1]
    )
    assert "II, V5, ABP" in refusal("denoise", record, "-o", tmp_path / "c", "--channels", "V9")


def test_never_replaces_an_input_and_an_output_only_by_force(cli, refusal, record, tmp_path):
    before = contents(record.parent)
    (tmp_path / "link").symlink_to(record.parent)
    for out in (record.parent, tmp_path / "link"):
        assert "is an input" in refusal("denoise", record, "-o", out, "--force")
    assert contents(record.parent) == before
    command = ("denoise", record, "-o", tmp_path / "out")
    assert cli(*command)[0] == 0
    assert "--force" in refusal(*command)
    assert cli(*command, "--force")[0] == 0


def test_one_bad_record_does_not_stop_the_rest(cli, record, tmp_path, write_record):
    twin = write_record(tmp_path / "other" / "rec", [NOISY], 250)
    records = [tmp_path / "absent", f"{record}.hea", f"{record}.dat", twin]
    status, _, errors = cli("denoise", *records, "-o", tmp_path / "out", "--force")
    assert status == 1
    assert "1 of 3" in errors
    assert [wfdb.rdrecord(str(tmp_path / f"out/{each}/rec")).n_sig for each in ("in", "other")] == [
        3,
        1,
    ]


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        (["--method", "magic"], "choose from filterbank"),
        (["--method", "absent.safetensors"], "check the path"),
        (["--fs", "0"], "50 to 10000"),
        (["--fs", "1e9"], "50 to 10000"),
        (["--fs", "fast"], "--help"),
        (["--device", "abacus"], "'cpu'"),
        (["--format", "dicom"], "choose from wfdb"),
        (["--loud"], "--help"),
    ],
)
def test_bad_flags_get_one_line(refusal, record, tmp_path, flags, advice):
    assert advice in refusal("denoise", record, "-o", tmp_path / "out", *flags)
    assert not (tmp_path / "out").exists()


def test_bad_files_get_one_line(cli, refusal, record, tmp_path, write_record):
    out = ("-o", tmp_path / "out")
    assert "check the path" in refusal("denoise", tmp_path / "absent", *out)
    assert "is a folder" in refusal("beats", record.parent)
    (tmp_path / "empty").mkdir()
    assert "holds no recordings" in refusal("denoise", tmp_path / "empty", *out)
    assert "is a file" in refusal("denoise", record, "-o", f"{record}.hea")
    assert "Not a directory" in refusal("denoise", record, "-o", f"{record}.hea/out")
    slow = write_record(tmp_path / "slow", [NOISY], fs=3)
    assert "--fs" in refusal("denoise", slow, *out)
    assert cli("denoise", slow, *out, "--fs", 250)[0] == 0
    assert wfdb.rdheader(str(tmp_path / "out/slow")).fs == 250


def test_a_real_stress_record_beats_the_highpass(cli, real_data, tmp_path):
    assert cli("denoise", real_data / "nstdb/119e06", "-o", tmp_path)[0] == 0
    paths = (real_data / "mitdb/119", real_data / "nstdb/119e06", tmp_path / "119e06")
    truth, noisy, clean = (wfdb.rdrecord(str(path)).p_signal[:, 0] for path in paths)
    span = slice(25 * 60 * 360, 27 * 60 * 360)
    reference = remove_wander(truth)[span]
    assert snr(clean[span], reference) > snr(remove_wander(noisy)[span], reference) + 3


def test_demo(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, output, _ = cli("demo")
    before, after = map(float, re.findall(r"(-?[\d.]+) dB", output))
    assert status == 0
    assert after > before + 8
    assert matplotlib.image.imread(tmp_path / "dfbank-demo.png").std() > 0.05


def test_methods_lists_them_all(cli):
    names = [line.split()[0] for line in cli("methods")[1].splitlines()[2:]]
    assert names == [method.name for method in dfbank.methods()]


def test_the_demos_samples_replace_nothing(cli, tmp_path):
    (tmp_path / "clean.csv").write_text("mine")
    assert cli("demo", "-o", tmp_path / "demo.png", "--samples", tmp_path)[0] == 0
    assert (tmp_path / "clean.csv").read_text() == "mine"
    lead = dfbank.read(tmp_path / "noisy.csv").ecg[0]
    assert (lead.fs, lead.unit, len(lead.samples)) == (250, "mV", 30_000)


def test_plot_saves_a_picture_of_each_lead(cli, refusal, tmp_path, write_record):
    record = write_record(tmp_path / "rec", [NOISY, -NOISY], 250, names=["II $\\frac{$", "V5"])
    command = ("denoise", record, "-o", tmp_path / "out", "--plot")
    assert "rec.hea.png" in cli(*command)[1]
    picture = matplotlib.image.imread(tmp_path / "out/rec.hea.png")
    assert all(half.std() > 0.05 for half in np.split(picture, 2))
    for suffix in ("hea", "dat"):
        (tmp_path / f"out/rec.{suffix}").unlink()
    assert "rec.hea.png exists" in refusal(*command)
