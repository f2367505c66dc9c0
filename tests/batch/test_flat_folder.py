"""The work for a record does not grow with the records beside it."""

import os

import pytest

from dfbank.data import synthetic_ecg

ECG = synthetic_ecg(2, 250)[0]


@pytest.mark.parametrize("out", ["out", "in"])
def test_a_folder_is_listed_no_more_often_for_more_records(
    cli, tmp_path, write_record, monkeypatch, out
):
    listed = []
    for name in ("listdir", "scandir"):
        own = getattr(os, name)
        monkeypatch.setattr(os, name, lambda at, own=own: listed.append(str(at)) or own(at))

    def listings(root, count):
        for number in range(count):
            write_record(root / f"in/{number}", [ECG], 250)
        (root / out).mkdir(exist_ok=True)
        listed.clear()
        flags = ("-o", root / out, "--format", "edf", "--method", "wavelet")
        assert f"{count} of {count} recordings" in cli("denoise", root / "in", *flags)[1]
        assert cli("denoise", *root.glob("in/*.hea"), *flags, "--workers", 1)[0] == 0
        return sum(folder in (str(root / "in"), str(root / out)) for folder in listed)

    assert 0 < listings(tmp_path / "few", 2) == listings(tmp_path / "many", 12)
