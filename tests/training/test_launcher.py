import os
import socket
import subprocess
import sys

import pytest
import torch

import dfbank
from dfbank.training.config import Config
from dfbank.training.launcher import trainer_options
from dfbank.training.objectives import denoising_loss
from dfbank.training.state import load_state
from dfbank.training.tasks import make_batches, read_sources

SETTINGS = {"method": "filterbank", "steps": 1, "batch_size": 2, "devices": 2}
FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in SETTINGS.items()]


def assert_gradients_were_averaged(folder, data):
    config, model = Config(**SETTINGS), dfbank.load("filterbank", True)
    batches, loss = (
        make_batches(config, read_sources(config, data)),
        denoising_loss(config, model),
    )
    first, second = (batches[0, rank, 2] for rank in (0, 1))
    assert not torch.allclose(first["noisy"], second["noisy"], atol=0.1)
    sum(loss.on_batch(model, batch, 360)[0] for batch in (first, second)).div(2).backward()
    torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
    # After one step, Adam's first moment is a tenth of the gradient.
    moments = load_state(folder / "state.safetensors").optimizer
    for index, parameter in enumerate(model.parameters()):
        torch.testing.assert_close(
            moments[index]["exp_avg"], parameter.grad / 10, atol=1e-5, rtol=1e-3
        )
    assert dfbank.load(folder / "model.safetensors").architecture == "filterbank"


def launch(data, out, **environment):
    command = [sys.executable, "-m", "dfbank", "train", "--data", data, "-o", out, *FLAGS]
    return subprocess.Popen(command, env=os.environ | environment, stdout=subprocess.DEVNULL)


def slurm(tasks, rank=0):
    numbers = {"NTASKS": tasks, "PROCID": rank, "LOCALID": rank, "NODEID": 0, "JOB_ID": 4242}
    names = {"SLURM_JOB_NAME": "ecg", "SLURM_NODELIST": "localhost"}
    return names | {f"SLURM_{name}": str(value) for name, value in numbers.items()}


def test_two_processes_inside_a_slurm_job_with_a_space_in_tmpdir(small_data, tmp_path):
    (scratch := tmp_path / "my scratch").mkdir()
    assert launch(small_data, tmp_path / "run", TMPDIR=str(scratch), **slurm(1)).wait(200) == 0
    assert_gradients_were_averaged(tmp_path / "run", small_data)


def test_two_tasks_that_srun_started(small_data, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        meeting = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(probe.getsockname()[1])}
    tasks = [launch(small_data, tmp_path, **meeting, **slurm(2, rank)) for rank in (0, 1)]
    assert [task.wait(200) for task in tasks] == [0, 0]
    assert_gradients_were_averaged(tmp_path, small_data)


def test_a_refusal_in_a_process_reaches_the_caller():
    pairs = torch.utils.data.TensorDataset(torch.randn(4, 50), torch.randn(4, 50))
    with pytest.raises(dfbank.DfbankError, match="its input's shape"):
        dfbank.train(torch.nn.Linear(50, 3), pairs, steps=1, devices=2)


def test_tasks_that_do_not_match_the_devices_are_refused(monkeypatch):
    with pytest.raises(dfbank.DfbankError, match="MASTER_ADDR"):
        trainer_options(torch.device("cpu"), 1, 2)
    for name, value in slurm(3).items():
        monkeypatch.setenv(name, value)
    with pytest.raises(dfbank.DfbankError, match="3 tasks for 2 devices"):
        trainer_options(torch.device("cpu"), 2, 1)
