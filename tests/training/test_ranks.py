import pytest
import torch

import dfbank
from dfbank.training import run
from dfbank.training.config import Config
from dfbank.training.module import Learner
from dfbank.training.state import load_state
from dfbank.training.tasks import make_task

SETTINGS = {"method": "filterbank", "steps": 1, "batch_size": 2, "devices": 2}


def test_two_processes_average_the_gradients_of_their_own_batches(cli, small_data, tmp_path):
    flags = [
        word for name, value in SETTINGS.items() for word in (f"--{name.replace('_', '-')}", value)
    ]
    assert cli("train", "--data", small_data, "-o", tmp_path, *flags)[0] == 0
    trained, _ = load_state(tmp_path / "state.safetensors")

    config = Config(**SETTINGS)
    learner, batches = (
        Learner(dfbank.load("filterbank", True), config),
        make_task(config, small_data).batches,
    )
    first, second = (batches[run.batch_numbers(0, 1, rank)[0]] for rank in (0, 1))
    assert not torch.allclose(first.noisy - first.clean, second.noisy - second.clean, atol=0.1)
    (sum(learner._losses(first)) + sum(learner._losses(second))).div(2).backward()
    torch.nn.utils.clip_grad_norm_(learner.parameters(), 1.0)
    # After one step, Adam's first moment is a tenth of the gradient.
    for ours, theirs in zip(learner.parameters(), trained.parameters(), strict=True):
        moment = trained.solvers[0].state[theirs]["exp_avg"]
        torch.testing.assert_close(moment, ours.grad / 10, atol=1e-5, rtol=1e-3)
    assert dfbank.load(tmp_path / "model.safetensors").architecture == "filterbank"


def test_a_refusal_in_a_rank_reaches_the_caller(tmp_path):
    with pytest.raises(dfbank.DfbankError, match="dfbank data"):
        run.train(Config(**SETTINGS), tmp_path / "run", tmp_path, device="cpu")
