"""A second run skips an output only if it would make the same."""

import errno
import os
import shutil

import numpy as np
import pytest

import dfbank
from dfbank.data import synthetic_ecg
from dfbank.io import provenance

ECG = synthetic_ecg(4, 250)[0]
FAST = ("--method", "wavelet")


@pytest.fixture(autouse=True, params=["attribute", "hidden file"])
def _storage(request, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOTSUP, "Operation not supported")

    if request.param == "hidden file":
        monkeypatch.setattr(os, "setxattr", unsupported, raising=False)
        monkeypatch.delattr(os, "getxattr", raising=False)


def day(folder, size=1):
    folder.mkdir(exist_ok=True)
    np.savez(folder / "ecg.npz", ecg=size * np.stack([ECG, -ECG]), fs=250)
    os.utime(folder / "ecg.npz", (0, 0))
    return folder


def test_another_input_with_the_same_name_size_and_time_is_not_already_done(cli, refusal, tmp_path):
    flags = ("-o", tmp_path / "out", *FAST)
    assert cli("denoise", day(tmp_path / "monday"), *flags)[0] == 0
    before = (tmp_path / "out/ecg.npz").read_bytes()
    for folder in ("tuesday", "monday"):
        assert "from another input" in refusal("denoise", day(tmp_path / folder, 2), *flags)
    assert (tmp_path / "out/ecg.npz").read_bytes() == before
    assert cli("denoise", tmp_path / "tuesday", *flags, "--force")[0] == 0
    assert "1 of 1 skipped" in cli("denoise", tmp_path / "tuesday", *flags)[1]


@pytest.mark.parametrize(
    "flags",
    [
        ("--method", "wavelet-wiener"),
        (*FAST, "--set", "levels=3"),
        (*FAST, "--fs", 500),
        (*FAST, "--channels", 1),
        (*FAST, "--precision", "bfloat16"),
        ("--method", "wavelet-wiener", "--workers", 1),
    ],
)
def test_other_settings_are_not_already_done(cli, refusal, tmp_path, flags):
    command = ("denoise", day(tmp_path / "in"), "-o", tmp_path / "out")
    assert cli(*command, *FAST)[0] == 0
    assert "another method or other settings" in refusal(*command, *flags)


def test_a_checkpoint_goes_by_its_weights(cli, refusal, tmp_path, scramble):
    dfbank.save(model := dfbank.load("wavelet-wiener-learned"), path := tmp_path / "a.safetensors")
    command = ("denoise", day(tmp_path / "in"), "-o", tmp_path / "out", "--method")
    assert cli(*command, path)[0] == 0
    assert "skipped" in cli(*command, shutil.copy(path, tmp_path / "b.safetensors"))[1]
    dfbank.save(scramble(model), path)
    assert "another method" in refusal(*command, path)


def test_folders_may_move_and_an_input_that_has_not_is_not_read_again(cli, tmp_path, monkeypatch):
    assert cli("denoise", day(tmp_path / "in"), "-o", tmp_path / "out", *FAST)[0] == 0
    flags = ("-o", (tmp_path / "out").rename(tmp_path / "moved"), *FAST, "--device", "cpu")
    expected = (0, "1 of 1 skipped as already done; --force redoes them\n", "")
    assert cli("denoise", shutil.copytree(tmp_path / "in", tmp_path / "copy"), *flags) == expected
    monkeypatch.delattr(provenance, "digest_files")
    assert cli("denoise", tmp_path / "in", *flags) == expected


def test_every_file_of_a_record_counts(cli, refusal, tmp_path, write_record):
    write_record(tmp_path / "in/a", [ECG], 250, np.array([5, 900]))
    command = ("denoise", tmp_path / "in", "-o", tmp_path / "out", *FAST)
    assert cli(*command)[0] == 0
    assert "without a picture" in refusal(*command, "--plot")
    (tmp_path / "out/a.dat").write_bytes(b"")
    assert "has changed since" in refusal(*command)
    (tmp_path / "out/a.dat").unlink()
    assert "has lost a.dat" in refusal(*command)
    write_record(tmp_path / "in/a", [ECG], 250, np.array([5, 901]))
    assert "another input" in refusal(*command)


def test_an_output_of_release_1_is_skipped_with_a_note(cli, tmp_path):
    day(tmp_path / "out", 2)
    status, output, _ = cli("denoise", day(tmp_path / "in"), "-o", tmp_path / "out", *FAST)
    assert (status, "1 of 1 skipped" in output) == (0, True)
    assert "note: 1 of those have no record" in output
