import json
import threading
import time

import pytest
import torch

from dfbank import throughput
from dfbank.batch import file_job, job
from dfbank.nn.containers import as_denoiser


def test_it_prints_and_saves_its_figures(cli, tmp_path):
    flags = ("--seconds", 0.01, "--json", tmp_path / "speed.json", "--folder", tmp_path)
    status, output, _ = cli("benchmark", "--method", "filterbank", "--method", "highpass", *flags)
    found = json.loads((tmp_path / "speed.json").read_text())
    assert (status, list(found["methods"])) == (0, ["filterbank", "highpass"])
    for name, row in found["methods"].items():
        assert row["array_samples_per_s"] == pytest.approx(60_000 * row["array_records_per_s"])
        (line,) = (line for line in output.splitlines() if line.split()[:1] == [name])
        assert f"{row['file_records_per_s']:.2f}" in line
    assert f"{found['training']['windows_per_s']:.0f} windows" in output
    assert [file.name for file in tmp_path.iterdir()] == ["speed.json"]


def test_host_time_counts_every_thread_but_not_the_model(tmp_path, monkeypatch):
    """On a clock that only moves where the test moves it, by thread."""
    clock = threading.local()
    monkeypatch.setattr(time, "thread_time", lambda: vars(clock).get("now", 0))

    def costing(seconds, function):
        def call(*arguments):
            clock.now = time.thread_time() + seconds
            return function(*arguments)

        return call

    model = torch.nn.Identity()
    model.forward = costing(100, model.forward)
    monkeypatch.setattr(file_job, "open_all", costing(1, file_job.open_all))
    monkeypatch.setattr(job, "write_draft", costing(10, job.write_draft))
    inputs = throughput.write_records(tmp_path, 3)
    found = throughput.on_files(job.Job("wavelet", device="cpu"), as_denoiser(model), inputs, 3)
    assert found.host_s == pytest.approx(33)


@pytest.mark.parametrize("flags", [("--seconds", 0), ("--method", "none"), ("--device", "tpu")])
def test_refuses(refusal, flags):
    assert str(flags[1]) in refusal("benchmark", *flags)


def test_neither_a_cost_for_each_call_nor_one_for_each_size_passes_for_the_speed():
    """Like a GPU that does 1,000 records a second, after 0.6 s, and 2 s more for a new size."""
    met = set()

    def measure(records):
        seconds = records / 1000 + 0.6 + 2 * (records not in met)
        met.add(records)
        return throughput.Timing(records, seconds, 0)

    found = throughput.lasting(1, measure, most=10**6)
    assert found.records / found.seconds > 600
