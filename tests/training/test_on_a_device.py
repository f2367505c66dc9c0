"""A training step keeps an accelerator busy: its batch is ready, and it asks for no value."""

from types import SimpleNamespace

import pytest
import torch

import dfbank
from dfbank.throughput import synthetic_batches
from dfbank.training import run, steps
from dfbank.training.config import Config
from dfbank.training.objectives import denoising_loss
from dfbank.training.optimizer import MuonWithAdamW
from dfbank.training.state import State


@pytest.fixture(scope="module")
def batches():
    return synthetic_batches(8, is_joint=True)


@pytest.mark.parametrize("name", ["enhancer", "enhancer-small", "filterbank-learned"])
def test_a_step_never_waits(name, batches, valueless, operations_counted):
    model, batch = dfbank.load(name, learnable=True), batches[0, 0, 1]
    loss = denoising_loss(Config(task="field", st_weight=0.2, ventricular_weight=1), model)
    task = steps.UnloggedTask(model, loss, fs=360)
    with valueless.mode:
        valueless.move(task)
        optimizer, callback = MuonWithAdamW(model, 1e-3), steps.Steps(State(model, {}), 0)
        trainer = SimpleNamespace(global_rank=0, optimizers=[optimizer])
        batch = {key: valueless.empty(x) for key, x in batch.items()}
        with operations_counted() as counted:
            callback.on_train_batch_start(trainer)
            outputs = task.training_step(batch)
            if valueless.device.type == "meta":
                outputs["loss"].backward()
            else:  # autograd's engine needs a real GPU for its streams
                for each in model.parameters():
                    each.grad = valueless.empty(each)
            callback.on_before_optimizer_step(trainer, task)
            if valueless.device.type == "meta":
                optimizer.step()
            callback.on_train_batch_end(trainer, task, outputs)
    assert outputs["loss"].device == valueless.device
    assert counted.counts["waits"] == 0 < counted.counts["all"]


def test_the_losses_are_the_same_without_a_count_of_the_beats(batches, monkeypatch):
    batch, loss = batches[1, 0, 1], dfbank.losses.MorphologyLoss(360)
    estimate = 0.8 * batch["clean"] + 0.1 * batch["noisy"]
    counted = loss(estimate, batch["clean"], batch)
    monkeypatch.setattr("dfbank.losses.terms.is_on_host", lambda _: False)
    torch.testing.assert_close(loss(estimate, batch["clean"], batch), counted)


def test_off_the_host_a_run_that_diverges_is_told_later_and_saves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(torch.Tensor, "is_cpu", False)
    model, calls = dfbank.nn.WaveletThreshold(learnable=True), []

    def loss(estimate, clean):
        calls.append(1)
        return (estimate - clean).square().mean() * (torch.nan if len(calls) == 3 else 1)

    data = [(torch.randn(300), torch.randn(300))]
    with pytest.raises(dfbank.DfbankError, match="diverged at step 3"):
        dfbank.train(model, data, 6, tmp_path, loss=loss, batch_size=1)
    assert len(calls) == 6
    assert all(each.isfinite().all() for each in model.parameters())
    assert not list(tmp_path.glob("*.safetensors"))


def loader(batches, machine, device):
    module = run._Loader(batches, range(3, 6), machine)
    strategy = SimpleNamespace(root_device=torch.device(device))
    module.trainer = SimpleNamespace(global_rank=0, world_size=1, num_devices=1, strategy=strategy)
    return module.train_dataloader()


def test_batches_do_not_depend_on_the_workers(batches):
    none, two = (list(loader(batches, run.Machine("cpu", workers=n), "cpu")) for n in (0, 2))
    torch.testing.assert_close(none, two, atol=0, rtol=0)


def test_a_gpu_gets_pinned_batches_from_the_spare_cores(batches, monkeypatch):
    monkeypatch.setattr(run, "check_device", torch.device)
    monkeypatch.setattr(run.sys, "platform", "linux")
    monkeypatch.setattr(run.os, "sched_getaffinity", lambda _: range(4), raising=False)
    found = [loader(batches, run.Machine(device), device) for device in ("cuda", "cpu")]
    assert [(each.num_workers, each.pin_memory) for each in found] == [(3, True), (0, False)]
