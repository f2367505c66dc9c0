import os

from dfbank.io.folders import find_recordings
from dfbank.io.listing import namesakes


def test_only_papers_and_hidden_files_are_passed_over(tmp_path):
    wanted = ["Changes.edf", "changes_01.txt", "licensee.csv", "readme_ecg.npy"]
    for name in [*wanted, "README.txt", "CHANGES.txt", "SHA256SUMS.txt", ".a.csv", "~$a.xlsx"]:
        (tmp_path / name).touch()
    assert [each.path.name for each in find_recordings([tmp_path])] == wanted


def test_a_settled_folder_is_listed_once_and_a_new_file_is_still_seen(tmp_path, monkeypatch):
    for name in ("a.hea", "a.atr", "b.hea", "ab.atr"):
        (tmp_path / name).touch()
    os.utime(tmp_path, (0, 0))
    listed, listdir = [], os.listdir
    monkeypatch.setattr(os, "listdir", lambda folder: listed.append(folder) or listdir(folder))
    assert [file.name for file in namesakes(tmp_path / "a.hea")] == ["a.atr", "a.hea"]
    assert (namesakes(tmp_path / "b.hea"), len(listed)) == ([tmp_path / "b.hea"], 1)
    for count, name in enumerate(("b.atr", "b.qrs"), 2):
        (tmp_path / name).touch()
        assert len(namesakes(tmp_path / "b.hea")) == count
