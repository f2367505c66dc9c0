import numpy as np
import pandas as pd
import pytest
import wfdb

import dfbank
from dfbank.batch import measuring
from dfbank.batch.measuring import MeasuringJob
from dfbank.data import synthetic_ecg

ECG = synthetic_ecg(12, 250)[0].round(2)


def test_an_archive_gives_tables_annotations_and_a_row_for_each(cli, tmp_path, write_record):
    folder, out = tmp_path / "in", tmp_path / "out"
    write_record(folder / "sub/a", [ECG, -ECG], 250)
    np.savez(folder / "set.npz", ecg=np.stack([[ECG]] * 2), fs=250)
    (folder / "bad.csv").write_text("nothing\n")
    status, output, errors = cli("measure", folder, "-o", out, "--window", 6)
    assert (status, "3 of 4 recordings" in output, "bad.csv" in errors) == (1, True, True)

    found = dfbank.measure([ECG, -ECG], 250, window_s=6, leads=["V1", "V2"])
    for name in ("beats", "trend", "hrv"):
        table = pd.read_csv(out / f"sub/a.{name}.csv").drop(columns="unit", errors="ignore")
        # The waves' probabilities travel in half precision, so rounding moves a boundary by 1 µs.
        pd.testing.assert_frame_equal(
            table, getattr(found, name), check_dtype=False, atol=1e-6, rtol=1e-4
        )
    labels, waves = (wfdb.rdann(str(out / "sub/a"), kind) for kind in ("labels", "waves"))
    assert (labels.symbol, labels.fs) == (found.beats["label"].tolist(), 250)
    np.testing.assert_array_equal(labels.sample, found.beats["sample"])
    assert "()(N))" * 3 in "".join(waves.symbol)
    is_t_end = (np.array(waves.symbol) == ")") & (waves.num == 2)
    np.testing.assert_array_equal(waves.sample[is_t_end], found.beats["t_offset"].dropna())

    rows = pd.read_csv(out / "measurements.csv")
    assert rows["error"].notna().tolist() == [True, False, False, False]
    assert rows["beats"][1:].tolist() == [len(found.beats)] * 3
    assert rows["lowest_st_mv"].notna().tolist() == [False, False, False, True]
    assert (out / "set_2.trend.csv").is_file()


def test_it_replaces_only_by_force_and_measures_no_table_of_its_own(cli, refusal, tmp_path):
    dfbank.write(ECG, tmp_path / "a.csv", 250)
    command = "measure", tmp_path, "-o", tmp_path
    assert cli(*command)[0] == 0
    assert "1 of 1 skipped" in cli(*command)[1]
    assert "--force" in refusal(*command, "--window", 5)
    assert "1 of 1 recordings" in cli(*command, "--force")[1]
    assert cli("measure", tmp_path / "a.csv", "-o", tmp_path / "out", "--no-tables")[0] == 0
    assert [each.name for each in (tmp_path / "out").iterdir()] == ["measurements.csv"]
    assert "cannot measure" in refusal(*command, "--force", "--method", "wavelet")


def folder_of(tmp_path, count=3):
    for number in range(count):
        dfbank.write(np.roll(ECG, 40 * number)[:1500], tmp_path / f"in/r{number}.csv", 250)
    return "measure", tmp_path / "in", "--method", "enhancer-small", "-o"


@pytest.mark.parametrize("flags", [(), ("--no-tables",)])
def test_a_stopped_run_goes_on_and_ends_as_an_unbroken_one(cli, tmp_path, monkeypatch, flags):
    command, write = folder_of(tmp_path), MeasuringJob.write
    np.savez(tmp_path / "in/a_set.npz", ecg=np.stack([[ECG[:1500]]] * 2), fs=250)
    assert cli(*command, tmp_path / "whole", *flags)[0] == 0

    def stop_at(name):
        def stopping(job, opened, *rest):
            if opened.task.target.name.startswith(name):
                raise SystemExit(143)
            return write(job, opened, *rest)

        return stopping

    for name in ("a_set_2", "r1"):
        with monkeypatch.context() as patch:
            patch.setattr(MeasuringJob, "write", stop_at(name))
            assert cli(*command, tmp_path / "parts", *flags)[0] == 143
    status, output, _ = cli(*command, tmp_path / "parts", *flags)
    assert (status, "3 of 5 skipped" in output) == (0, True)
    whole, parts = (pd.read_csv(tmp_path / x / "measurements.csv") for x in ("whole", "parts"))
    pd.testing.assert_frame_equal(parts, whole, atol=0.01)
    names = [sorted(p.name for p in (tmp_path / x).iterdir()) for x in ("whole", "parts")]
    assert names[0] == names[1]


def test_a_failed_write_costs_only_its_own_row_and_is_made_up_for(cli, tmp_path, monkeypatch):
    np.savez(tmp_path / "set.npz", ecg=np.stack([[ECG[:1500]]] * 3), fs=250)
    command, write = (
        ("measure", tmp_path / "set.npz", "-o", tmp_path / "out"),
        measuring.write_files,
    )

    def filling(found, fs, paths):
        if paths[0].name.startswith("set_2"):
            raise OSError(28, "No space left on device")
        write(found, fs, paths)

    with monkeypatch.context() as patch:
        patch.setattr(measuring, "write_files", filling)
        assert cli(*command)[0] == 1
    rows = pd.read_csv(tmp_path / "out/measurements.csv")
    assert (rows["recording"].tolist(), rows["error"].notna().tolist()) == ([1, 2, 3], [0, 1, 0])
    assert cli(*command)[0] == 0
    assert pd.read_csv(tmp_path / "out/measurements.csv")["beats"].notna().all()


def test_a_recording_named_as_an_output_is_measured_and_never_replaced(cli, refusal, tmp_path):
    command = folder_of(tmp_path, 1)
    for name in ("r0.trend.csv", "measurements.csv"):
        path = dfbank.write(ECG[:1500], tmp_path / "in" / name, 250, force=True)
        before = path.read_bytes()
        assert "is an input" in cli(*command, tmp_path / "in", "--force")[2]
        assert path.read_bytes() == before
    assert "3 of 3 recordings" in cli(*command, tmp_path / "out")[1]
    other = ("measure", tmp_path / "in/r0.csv", *command[2:], tmp_path / "out")
    assert "--force" in refusal(*other)  # the summary would lose two of its rows


def test_its_annotations_beside_a_record_do_not_stop_a_second_run(cli, tmp_path, write_record):
    write_record(tmp_path / "a", [ECG[:1500]], 250)
    assert [cli("measure", tmp_path, "-o", tmp_path, *x)[0] for x in ([], [], ["--force"])] == [
        0
    ] * 3
