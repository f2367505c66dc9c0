"""``dfbank data`` against a stand-in for PhysioNet on the loopback interface."""

import functools
import shutil
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from dfbank.datasets import download
from dfbank.datasets.physionet import read_record


@pytest.fixture
def server(tmp_path, small_data, monkeypatch):
    root, requests = tmp_path / "files", []
    for database in ("nstdb", "mitdb", "qtdb"):
        folder = shutil.copytree(small_data / database, root / database / "1.0.0")
        (folder / "RECORDS").write_text(
            "".join(f"{f.stem}\n" for f in sorted(folder.glob("*.hea")))
        )
    shutil.copytree(small_data / "ludb", root / "ludb/1.0.1/data")
    monkeypatch.setattr(download, "LUDB_RECORDS", download.LUDB_RECORDS[:1])

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            requests.append(self.path)

    with ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory=root)) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{http.server_port}/", root, requests
        http.shutdown()


def contents(folder):
    return {f.relative_to(folder): f.read_bytes() for f in folder.rglob("*") if f.is_file()}


def test_downloads_a_folder_that_training_can_read(cli, server, tmp_path, small_data):
    status, output, _ = cli("data", tmp_path / "data", "--mirror", server[0])
    assert status == 0
    assert "4 records" in output
    assert contents(tmp_path / "data") == contents(small_data)
    assert len(read_record(tmp_path / "data", "ludb", "1").beats) > 5


def test_a_broken_download_leaves_whole_records_and_goes_on(cli, refusal, server, tmp_path):
    url, root, requests = server
    command = ("data", tmp_path / "data", "--mirror", url, "--database", "mitdb")
    hidden = (root / "mitdb/1.0.0/101.atr").rename(root / "away")
    assert "run this again" in refusal(*command)
    assert {file.stem for file in (tmp_path / "data/mitdb").iterdir()} == {"100"}
    hidden.rename(root / "mitdb/1.0.0/101.atr")
    requests.clear()
    assert cli(*command)[0] == 0
    assert any("101.dat" in path for path in requests)
    assert not any("100.dat" in path for path in requests)


def test_refuses_an_unknown_database(refusal, server, tmp_path):
    assert "nstdb" in refusal("data", tmp_path, "--mirror", server[0], "--database", "ptb")
