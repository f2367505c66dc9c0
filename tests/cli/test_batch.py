import os
import signal
import subprocess
import sys

import distributed
import numpy as np
import pytest

import dfbank
from dfbank.batch.cluster import run_on_cluster
from dfbank.batch.job import Job
from dfbank.batch.plan import plan
from dfbank.catalogue import FORMATS
from dfbank.data import synthetic_ecg, synthetic_noise
from dfbank.runtime import chunks

NOISY = np.round(synthetic_ecg(8, 250)[0] + 0.2 * synthetic_noise(8, 250), 3)
FAST = ("--method", "wavelet")


def table(path, samples=NOISY, above=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = (f"{n / 250:.3f},{value},{n * n % 90}\n" for n, value in enumerate(samples))
    path.write_text(f"{above}time,II [mV],ABP [mmHg]\n{''.join(rows)}")
    return path


def listing(folder):
    return sorted(
        file.relative_to(folder).as_posix()
        for file in folder.rglob("*")
        if file.is_file() and file.suffix != ".dfbank"  # where files have no extended attributes
    )


@pytest.mark.parametrize("kind", FORMATS)
def test_any_format_out_and_in_again(cli, tmp_path, kind):
    x = np.where(np.arange(len(NOISY)) // 50 == 7, np.nan, NOISY)
    assert (
        cli(
            "denoise", table(tmp_path / "rec.csv", x), "-o", tmp_path / "a", "--format", kind, *FAST
        )[0]
        == 0
    )
    first = tmp_path / "a" / f"rec.{'hea' if kind == 'wfdb' else kind}"
    flags = ("--fs", 250, "--channels", 0) if kind == "npy" else ()
    assert cli("denoise", first, "-o", tmp_path / "b", *flags, *FAST)[0] == 0
    assert listing(tmp_path / "a") == listing(tmp_path / "b")
    for path in (first, tmp_path / "b" / first.name):
        lead, pressure = dfbank.read(path, 250 if kind == "npy" else None).channels
        np.testing.assert_allclose(lead.samples, dfbank.denoise(x, 250, "wavelet"), atol=2e-3)
        np.testing.assert_allclose(pressure.samples, np.arange(len(x)) ** 2 % 90, atol=1e-9)
        assert lead.fs == pressure.fs == 250
        x = lead.samples
    assert cli("beats", first, "--method", "filterbank", *flags)[1].count("\n") > 5


def test_a_file_is_denoised_in_chunks_without_a_seam(cli, tmp_path, write_record, monkeypatch):
    x = synthetic_ecg(280, 250)[0] + 0.2 * synthetic_noise(280, 250)
    record = write_record(tmp_path / "rec", [x, -x], 250)
    expected = dfbank.denoise(dfbank.read(record).ecg[1].samples, 250, "enhancer-small")
    monkeypatch.setattr(chunks, "LONGEST_S", 120)
    assert cli("denoise", record, "-o", tmp_path / "out", "--method", "enhancer-small")[0] == 0
    np.testing.assert_allclose(
        dfbank.read(tmp_path / "out/rec").ecg[1].samples, expected, atol=2e-4
    )


def test_inputs_with_one_name_do_not_collide(cli, tmp_path):
    inputs = [
        table(tmp_path / name, size * NOISY)
        for size, name in enumerate(["x/a/rec.csv", "x/b/rec.csv", "x/b/REC.txt"], 1)
    ]
    assert cli("denoise", *inputs, "-o", tmp_path / "out", "--format", "npz", *FAST)[0] == 0
    outputs = ["a/rec.npz", "b/rec.npz", "b/REC_2.npz"]
    assert listing(tmp_path / "out") == sorted(outputs)
    peaks = np.array(
        [dfbank.read(tmp_path / "out" / name).ecg[0].samples.max() for name in outputs]
    )
    np.testing.assert_allclose(peaks / peaks[0], [1, 2, 3], rtol=1e-4)


def test_no_output_lands_on_another_input(cli, tmp_path):
    first, second = table(tmp_path / "a/rec.txt"), table(tmp_path / "out/rec.csv")
    before = second.read_bytes()
    table(tmp_path / "in/rec.csv")
    status, _, errors = cli("denoise", second, "-o", tmp_path / "out", "--force", *FAST)
    assert (status, "is an input" in errors) == (1, True)
    cli("denoise", first, second, tmp_path / "in", "-o", tmp_path / "out", "--force", *FAST)
    assert second.read_bytes() == before


def test_a_folder_keeps_its_tree_and_a_rerun_skips_what_is_done(cli, tmp_path, write_record):
    table(tmp_path / "in/day1/a.csv")
    write_record(tmp_path / "in/b", [NOISY], 250, np.array([5, 900]))
    (tmp_path / "in/README.txt").write_text("notes")
    (bad := tmp_path / "in/c.csv").write_text("time,II\n")
    command = ("denoise", tmp_path / "in", "-o", out := tmp_path / "in/out", *FAST)
    status, output, errors = cli(*command)
    assert (status, listing(out)) == (1, ["b.atr", "b.dat", "b.hea", "day1/a.csv"])
    assert "2 of 3 recordings denoised" in output
    assert "1 of 3 recordings failed: c.csv" in errors
    table(bad)
    written = (out / "b.hea").stat().st_mtime_ns
    status, output, _ = cli(*command)
    assert (status, "2 of 3 skipped" in output) == (0, True)
    assert (out / "b.hea").stat().st_mtime_ns == written
    assert "3 of 3 recordings denoised" in cli(*command, "--force")[1]


def test_every_file_of_a_record_names_it_once(cli, tmp_path, write_record):
    write_record(tmp_path / "in/b", [NOISY], 250, np.array([5, 900]))
    status, output, _ = cli("denoise", *(tmp_path / "in").iterdir(), "-o", tmp_path / "out", *FAST)
    assert (status, output.count("\n")) == (0, 1)


def test_a_file_that_fails_midway_spares_its_batch(cli, tmp_path):
    inputs = table(tmp_path / "a.csv"), table(tmp_path / "b.csv", NOISY * 1e200)
    status, _, errors = cli("denoise", *inputs, "-o", tmp_path / "out", *FAST)
    assert (status, listing(tmp_path / "out"), "b.csv" in errors) == (1, ["a.csv"], True)


def test_people_stay_out_of_the_log(cli, tmp_path):
    above = "Name,Ada Example\nDate of Birth,1970-02-03\n"
    inputs = table(tmp_path / "a.csv", above=above), tmp_path / "b.csv"
    inputs[1].write_text(above + "1.5\n2.5\n")
    for flags in ((), ("--channels", "absent")):
        _, *texts = cli("denoise", *inputs, "-o", tmp_path / "out", *FAST, *flags)
        assert "--fs" in texts[1]
        assert not any(word in "".join(texts) for word in ("Ada", "1970"))


KILLED_AT = """
import os, pathlib, sys
from dfbank.cli.main import main
move, moves = pathlib.Path.replace, []
def replace(self, target):
    if len(moves) == 1:
        os.kill(os.getpid(), int(os.environ["SIGNAL"]))
    moves.append(move(self, target))
pathlib.Path.replace = replace
main()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_kill_leaves_no_output_and_a_rerun_finishes(cli, tmp_path, write_record):
    record = write_record(tmp_path / "rec", [NOISY], 250)
    command = ["denoise", str(record), "-o", str(tmp_path / "out"), *FAST]
    killed = subprocess.run(
        [sys.executable, "-c", KILLED_AT, *command], env=os.environ | {"SIGNAL": "9"}
    )
    assert killed.returncode == -signal.SIGKILL
    assert not (tmp_path / "out/rec.hea").exists()
    assert cli(*command)[0] == 0
    assert len(dfbank.read(tmp_path / "out/rec").ecg[0].samples) == len(NOISY)


def test_two_local_workers_give_what_one_process_does(cli, refusal, tmp_path):
    for number in range(3):
        table(tmp_path / f"in/{number}.csv", NOISY[100 * number :])
    (tmp_path / "in/bad.csv").write_text("time,II\n")
    assert cli("denoise", tmp_path / "in", "-o", tmp_path / "one", *FAST)[0] == 1
    status, output, _ = cli(
        "denoise", tmp_path / "in", "-o", tmp_path / "two", "--workers", 2, *FAST
    )
    assert (status, "3 of 4 recordings denoised" in output) == (1, True)
    for name in listing(tmp_path / "one"):
        assert (tmp_path / "two" / name).read_text() == (tmp_path / "one" / name).read_text()
    assert "choose one" in refusal(
        "denoise", tmp_path, "-o", "x", "--workers", 1, "--scheduler", "y"
    )


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_killed_worker_loses_nothing(tmp_path):
    for number in range(24):
        table(tmp_path / f"in/{number}.csv")
    tasks = plan([tmp_path / "in"], tmp_path / "out")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, **options) as cluster:
        outcomes = run_on_cluster(Job("wavelet", resume=True), tasks, cluster.scheduler_address)
        first = next(outcomes)
        busiest = max(cluster.scheduler.workers.values(), key=lambda worker: len(worker.processing))
        assert busiest.processing
        os.kill(busiest.pid, signal.SIGKILL)
        statuses = [outcome.status for outcome in (first, *outcomes)]
    assert (len(statuses), "failed" in statuses) == (24, False)
    assert len({task.target.read_text() for task in tasks}) == 1
