"""Reading and writing run beside the model, and nothing else changes for it."""

import errno
import os
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import torch

import dfbank
from dfbank.batch import job, pipeline
from dfbank.batch.ahead import ahead
from dfbank.batch.plan import plan
from dfbank.data import synthetic_ecg
from dfbank.io.wfdb import header
from dfbank.nn import batching
from dfbank.nn.calling import Caller
from dfbank.nn.containers import as_denoiser

ECG = np.round(synthetic_ecg(4, 360)[0], 3)
FAST = ("--method", "wavelet")


@pytest.fixture
def archive(tmp_path, monkeypatch):
    """Fourteen records, of which three make a batch and seven a group."""
    monkeypatch.setattr(batching, "CPU_SAMPLES", 3 * len(ECG))
    monkeypatch.setattr(pipeline, "MOST_AT_ONCE", 7)
    for number in range(14):
        dfbank.write((1 + number) * ECG, tmp_path / f"in/{number:02}.hea", 360)
    return tmp_path / "in"


def outcomes(archive, function, out="out"):
    model = torch.nn.Identity()
    model.register_forward_hook(lambda _, given, __: function(given[0]))
    tasks = plan([archive], archive.parent / out)
    return pipeline.run(job.Job("wavelet", device="cpu"), tasks, model=as_denoiser(model))


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def test_ahead_keeps_order_errors_and_its_distance():
    made = []

    def numbers():
        for number in range(5):
            made.append(number)
            yield number
        raise KeyError("at the end")

    with ahead(numbers()) as results:
        for expected in range(5):
            assert next(results) == expected
            time.sleep(0.01)
            assert len(made) <= expected + 2
        with pytest.raises(KeyError, match="at the end"):
            next(results)


def test_leaving_stops_a_thread_that_is_busy_and_lets_it_clean_up():
    is_busy, cleaned = threading.Event(), []

    def endless():
        yield 1
        try:
            while True:
                is_busy.set()
        finally:
            cleaned.append(True)

    with ahead(endless()) as results:
        assert next(results) == 1
        assert is_busy.wait(10)
    assert cleaned
    assert "dfbank-ahead" not in [each.name for each in threading.enumerate()]


def test_ctrl_c_while_the_thread_starts_stops_it_too(monkeypatch):
    start = threading.Thread.start

    def interrupted(thread):
        start(thread)
        raise KeyboardInterrupt

    monkeypatch.setattr(threading.Thread, "start", interrupted)
    with pytest.raises(KeyboardInterrupt), ahead(range(3)):
        pass
    assert "dfbank-ahead" not in [each.name for each in threading.enumerate()]


def test_the_model_runs_while_one_batch_is_written_and_another_is_read(archive, monkeypatch):
    """Each of the three waits at one point for the two others, which only an overlap can pass."""
    meeting, seen, prepare, write = (
        threading.Barrier(3),
        Counter(),
        pipeline.prepare,
        job.write_draft,
    )

    def meet(stage, turn):
        seen[stage] += 1
        if seen[stage] == turn:
            meeting.wait(20)

    monkeypatch.setattr(pipeline, "prepare", lambda *a, **k: meet("read", 3) or prepare(*a, **k))
    monkeypatch.setattr(job, "write_draft", lambda *a: meet("write", 1) or write(*a))
    monkeypatch.setattr(Caller, "__call__", lambda self, rows: meet("model", 2) or self.model(rows))
    assert [each.status for each in outcomes(archive, lambda x: x)] == ["done"] * 14
    assert not meeting.broken


def test_outcomes_come_in_the_order_of_the_inputs(archive):
    (archive / "03.dat").write_bytes(b"cut")
    np.savez(archive / "05s.npz", ecg=np.tile(ECG, (5, 2, 1)), fs=360)
    dfbank.write(np.tile(ECG, 4), archive / "08long.hea", 360)
    np.savez(archive / "10huge.npz", ecg=1e200 * ECG, fs=360)
    found = list(outcomes(archive, lambda x: x))
    assert [each.task.source.name for each in found] == sorted(
        file.name for file in archive.iterdir() if file.suffix != ".dat"
    )
    assert [x.task.source.stem for x in found if x.status != "done"] == ["03", "10huge"]


@pytest.mark.parametrize("stop", [1, 5, 7, 13])
def test_a_resumed_run_has_the_batches_of_an_unbroken_one(archive, stop):
    def telling(x):
        """Its result shows what else was in the batch, as rounding may."""
        return x + 0.01 * x.std()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Caller, "__call__", lambda self, rows: self.model(rows))
        list(outcomes(archive, telling, "whole"))
        broken = outcomes(archive, telling)
        done = [next(broken).task.target for _ in range(stop)]
        broken.close()
        written = [file.stat().st_ino for file in done]
        statuses = [each.status for each in outcomes(archive, telling)]
    assert statuses == ["skipped"] * stop + ["done"] * (14 - stop)
    assert [file.stat().st_ino for file in done] == written
    assert contents(archive.parent / "out") == contents(archive.parent / "whole")


@pytest.mark.parametrize("kind", ["hea", "edf", "csv", "npz", "mat"])
def test_each_file_is_read_once(kind, tmp_path, write_record, monkeypatch):
    for number in range(3):
        if kind == "hea":
            write_record(tmp_path / f"in/{number}", [ECG, -ECG], beats=np.array([5, 900]))
        else:
            dfbank.write([ECG, -ECG], tmp_path / f"in/{number}.{kind}", 360)
    opened, real, parsed = Counter(), Path.open, []
    monkeypatch.setattr(
        Path, "open", lambda path, *a, **k: opened.update([path]) or real(path, *a, **k)
    )
    monkeypatch.setattr(header, "decode", lambda raw: parsed.append(raw) or raw.decode())
    tasks = plan([tmp_path / "in"], tmp_path / "out")
    if kind != "hea":  # planning looks at the start of such a file, to name its output
        opened.clear()
    assert {each.status for each in pipeline.run(job.Job("wavelet"), tasks)} == {"done"}
    assert {opened[file] for file in (tmp_path / "in").iterdir()} == {1}
    assert len(parsed) == 3 * (kind == "hea")


def test_a_header_that_changes_after_planning_is_read_again(archive):
    tasks = plan([archive / "00.hea"], archive.parent / "out")
    text = (archive / "00.hea").read_text()
    (archive / "00.hea").write_text(text.replace(" 360 ", " 1000 "))
    (outcome,) = pipeline.run(job.Job("wavelet"), tasks)
    assert dfbank.read(outcome.task.target).frame_rate == 1000


def test_a_full_disk_fails_its_files_and_leaves_no_part_of_them(archive, cli, monkeypatch):
    write = job.write_draft

    def filling(recording, draft, kind):
        write(recording, draft, kind)
        if recording.name >= "04":
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(job, "write_draft", filling)
    status, _, errors = cli("denoise", archive, "-o", out := archive.parent / "out", *FAST)
    assert (status, errors.count("No space left"), len(contents(out))) == (1, 10, 8)


STUCK = """
import os, sys, time, torch, dfbank
from dfbank.cli.main import main

@dfbank.register_model("stuck")
class Stuck(torch.nn.Module):
    def forward(self, x):
        os.kill(os.getpid(), int(os.environ["SIGNAL"]))
        while True:
            x = x + 0
main()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(("number", "name"), [(signal.SIGINT, "00.hea"), (signal.SIGTERM, "s.npz")])
def test_a_kill_that_unwinds_stops_the_model_and_leaves_nothing(archive, number, name):
    np.savez(archive / "s.npz", ecg=np.tile(ECG, (5, 2, 1)), fs=360)
    command = ["denoise", archive / name, "-o", archive.parent / "out", "--method", "stuck"]
    ended = subprocess.run(
        [sys.executable, "-c", STUCK, *command], env=os.environ | {"SIGNAL": str(int(number))},
        capture_output=True, timeout=120, preexec_fn=lambda: signal.signal(2, signal.SIG_DFL),
    )  # fmt: skip
    assert (ended.returncode, ended.stderr.strip()) == (128 + number, b"")
    assert not list((archive.parent / "out").iterdir())


def test_two_runs_into_one_folder_do_not_overwrite_each_other(archive, cli, monkeypatch):
    out, write, rivals = archive.parent / "out", job.write_draft, {"00": "median", "01": "wavelet"}

    def overtaken(recording, draft, kind):
        write(recording, draft, kind)
        if method := rivals.pop(recording.name, None):
            source = archive / f"{recording.name}.hea"
            list(pipeline.run(job.Job(method), plan([source], out)))

    monkeypatch.setattr(job, "write_draft", overtaken)
    found = [each.status for each in pipeline.run(job.Job("wavelet"), plan([archive], out))]
    assert found == ["failed", "skipped", *["done"] * 12]
    assert (
        cli("denoise", archive / "00.hea", "-o", out, "--method", "median", "--workers", 1)[0] == 0
    )


def test_links_and_empty_files_are_done_or_named(cli, tmp_path):
    dfbank.write(ECG, tmp_path / "elsewhere/a.edf", 360)
    dfbank.write(ECG, tmp_path / "in/sub/b.edf", 360)
    links = {"linked": "elsewhere", "twice": "elsewhere", "up": "", "again": "in/sub"}
    for name, place in (links | {"loop.csv": "in/loop.csv", "loop": "in/loop"}).items():
        (tmp_path / "in" / name).symlink_to(tmp_path / place)
    (tmp_path / "in/empty.dcm").touch()
    status, _, errors = cli("denoise", tmp_path / "in", "-o", out := tmp_path / "out", *FAST)
    assert sorted(x.relative_to(out).as_posix() for x in out.rglob("*.edf")) == [
        "linked/a.edf",
        "sub/b.edf",
    ]
    assert (status, "empty.dcm is empty" in errors, "loop.csv is a link" in errors) == (
        1,
        True,
        True,
    )
    assert "2 of 4 recordings failed" in errors
