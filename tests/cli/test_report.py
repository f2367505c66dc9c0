import numpy as np
import pytest

from dfbank.data import synthetic_ecg

ECG = synthetic_ecg(6, 250)[0]


@pytest.fixture
def record(tmp_path, write_record):
    return write_record(tmp_path / "rec", [ECG], 250)


def test_writes_beside_the_user_and_replaces_only_by_force(cli, refusal, record, monkeypatch):
    monkeypatch.chdir(record.parent)
    assert cli("report", record)[:2] == (0, "Saved rec.report.html\n")
    assert "--force" in refusal("report", record)
    assert cli("report", record, "--force")[0] == 0
    assert sorted(file.suffix for file in record.parent.iterdir()) == [".dat", ".hea", ".html"]


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        (["--start", "1:00"], "lasts 6 s"),
        (["--duration", "0"], "is empty"),
        (["--start", "noon"], "h:mm:ss"),
        (["--duration", "-5"], "h:mm:ss"),
        (["--channels", "V9"], "choose from V1"),
        (["--method", "magic"], "choose from filterbank"),
        (["--set", "k=3"], "settings are fixed"),
    ],
)
def test_bad_flags_get_one_line(refusal, record, tmp_path, flags, advice):
    assert advice in refusal("report", record, "-o", tmp_path / "out/page.html", *flags)
    assert not (tmp_path / "out").exists()


def test_never_writes_over_an_input(refusal, record, tmp_path):
    assert "cannot write a page" in refusal("report", record, "-o", f"{record}.hea", "--force")
    np.savetxt(source := tmp_path / "samples.html", ECG)
    assert "is an input" in refusal("report", source, "--fs", 250, "-o", source, "--force")


@pytest.mark.parametrize(("length", "fs"), [(2, 250), (300, 50), (9000, 10_000)])
def test_any_length_and_rate(cli, tmp_path, write_record, length, fs):
    record = write_record(tmp_path / "rec", [np.resize(ECG, length)], fs)
    assert cli("report", record, "-o", tmp_path)[0] == 0


def test_says_when_it_leaves_leads_out(cli, tmp_path, write_record):
    record = write_record(
        tmp_path / "rec", [ECG[:300]] * 17, 250, names=[f"ECG{n}" for n in range(17)]
    )
    assert "first 16 of 17 leads" in cli("report", record, "-o", tmp_path)[1]
