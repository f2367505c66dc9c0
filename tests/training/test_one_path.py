"""``dfbank.train`` honours what it is given, and fine-tunes as ``dfbank train`` does."""

import os
import signal
from functools import partial

import pytest
import torch
from lightning.pytorch import LightningModule, Trainer
from torch import nn
from torch.utils.data import DataLoader, SubsetRandomSampler, WeightedRandomSampler

import dfbank
from dfbank.data import NoisyECG, NoisyECGDataModule, synthetic_ecg
from dfbank.data.noise import Muscle
from dfbank.nn.registry import provenance
from dfbank.training import DenoisingTask, configured
from dfbank.training.loaders import DatasetBatches
from dfbank.training.state import stored_run

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")

NUMBERED = [(torch.randn(16), torch.full((16,), float(n))) for n in range(12)]


def examples_seen(loader, steps=4):
    seen = []

    def loss(estimate, clean):
        seen.append(clean[:, 0].int().tolist())
        return (estimate - clean).square().mean()

    dfbank.train(nn.Linear(16, 16), loader, steps, loss=loss)
    return seen


@pytest.mark.parametrize(
    "options",
    [
        {"batch_size": 3, "sampler": SubsetRandomSampler(range(4))},
        {"batch_size": 3, "sampler": WeightedRandomSampler([1] * 4 + [0] * 8, 40)},
        {"batch_size": 3, "sampler": [0, 1, 2, 3]},
        {"batch_sampler": [[0, 1, 2], [3]]},
    ],
)
def test_only_what_the_sampler_draws_is_trained_on(options):
    seen = examples_seen(DataLoader(NUMBERED, **options), steps=8)
    assert {number for batch in seen for number in batch} == {0, 1, 2, 3}


def test_a_samplers_order_changes_by_epoch_and_does_not_depend_on_earlier_draws():
    sampler = SubsetRandomSampler(range(8), torch.Generator().manual_seed(1))
    whole, resumed = (
        DatasetBatches.of(DataLoader(NUMBERED, 8, sampler=sampler), None, 0) for _ in "ab"
    )
    first, second = (whole[step, 0, 1][1] for step in (0, 1))
    assert not torch.equal(first, second)
    assert torch.equal(resumed[1, 0, 1][1], second)


class WithOwnStep(LightningModule):
    def __init__(self):
        super().__init__()
        self.layer = nn.Linear(16, 16)

    def forward(self, x):
        return self.layer(x)

    def training_step(self, batch, index):
        return self(batch[0]).mean()


def test_an_own_training_step_is_never_silently_ignored():
    with pytest.raises(dfbank.DfbankError, match="its own training_step"):
        dfbank.train(WithOwnStep(), NUMBERED, 1)
    with pytest.warns(UserWarning, match="its own training_step"):
        dfbank.train(WithOwnStep(), NUMBERED, 1, loss=nn.MSELoss())


def test_a_ckpt_keeps_the_rate(tmp_path):
    data = NoisyECG(synthetic_ecg(5, 1000)[0], Muscle(), 1000, window_s=0.5)
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer = Trainer(max_steps=1, accelerator="cpu", **quiet)
    trainer.fit(DenoisingTask(nn.Linear(500, 500)), DataLoader(data, 2))
    trainer.save_checkpoint(tmp_path / "a.ckpt")
    task = DenoisingTask.load_from_checkpoint(tmp_path / "a.ckpt", model=nn.Linear(500, 500))
    assert task.model.fs == task.fs == 1000


def test_sigterm_gives_a_failing_status_and_a_state_to_resume(tmp_path):
    calls = []

    def loss(estimate, clean):
        calls.append(1)
        if len(calls) == 3:
            os.kill(os.getpid(), signal.SIGTERM)
        return (estimate - clean).square().mean()

    with pytest.raises(SystemExit) as stop:
        dfbank.train(nn.Linear(16, 16), NUMBERED, 100, tmp_path, loss=loss)
    assert (stop.value.code, stored_run(tmp_path)["step"]) == (143, 3)


def test_a_fused_optimiser_steps_in_bfloat16_with_clipped_gradients():
    before = (model := nn.Linear(16, 16, bias=False)).weight.detach().clone()
    optimizer = partial(torch.optim.SGD, lr=1.0, fused=True)
    dfbank.train(model, NUMBERED, 1, loss=nn.MSELoss(), optimizer=optimizer, precision="bfloat16")
    assert float((model.weight.detach() - before).norm()) == pytest.approx(1, abs=1e-4)


@pytest.mark.slow
def test_python_fine_tunes_as_the_command_does(cli, small_data, tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(configured, "train", lambda *given, **more: calls.append(more))
    cli("train", "--init", "enhancer-small", "--data", small_data, "-o", tmp_path / "command")
    [command], start = calls, dfbank.load("enhancer-small", learnable=True)
    theirs, ours = command["loss"], DenoisingTask(start).loss
    ours.morphology.scale = ours.morphology.snr.scale = 1  # the command's examples have that scale
    batch = next(iter(DataLoader(NoisyECG.from_physionet(small_data, length=2), 2)))
    assert ours.on_batch(start, batch, 360)[0] == theirs.on_batch(start, batch, 360)[0]

    ecgs = [synthetic_ecg(12, 250, 60 + 8 * seed, seed)[0] for seed in range(5)]
    data = NoisyECGDataModule(ecgs, Muscle(), 250, batch_size=2, validation_length=4)
    model = dfbank.train(start, data, 1, tmp_path)
    record = provenance(tmp_path / "model.safetensors")
    assert record["config"]["learning_rate"] == command["learning_rate"] == 3e-4
    assert record["parent"] == provenance("enhancer-small")
    assert "vf_in_noise_kept_p10" in record["validation_db"]
    stored, shipped = (dfbank.load(x) for x in (tmp_path / "model.safetensors", "enhancer-small"))
    assert model.calibration == stored.calibration != shipped.calibration
