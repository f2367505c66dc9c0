import pytest
import torch

from dfbank.batch import cluster
from dfbank.batch.job import Job


@pytest.mark.parametrize(
    ("device", "expected"),
    [
        ("auto", ["cuda:0", "cuda:1", "cuda:0"]),
        ("cuda", ["cuda:0", "cuda:1", "cuda:0"]),
        ("cuda:1", ["cuda:1"] * 3),
        ("cpu", ["cpu"] * 3),
    ],
)
def test_local_workers_take_the_gpus_in_turn(device, expected, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    assert [cluster.worker_device(device, index) for index in range(3)] == expected


def test_a_worker_loads_the_model_once_for_each_run(monkeypatch):
    loads, load = [], Job.load
    monkeypatch.setattr(Job, "load", lambda job: loads.append(job.method) or load(job))
    for run, method in [("a", "wavelet"), ("a", "wavelet"), ("b", "filterbank")]:
        cluster._work(run, Job(method), [], None)
    assert loads == ["wavelet", "filterbank"]
