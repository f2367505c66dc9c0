"""``DenoisingTask`` under a stock ``Trainer``, and ``dfbank.train``."""

import copy
from functools import partial

import pandas as pd
import pytest
import safetensors.torch
import torch
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger
from torch import nn
from torch.utils.data import DataLoader, TensorDataset, random_split

import dfbank
from dfbank.data import NoisyECG, NoisyECGDataModule, synthetic_ecg
from dfbank.data.noise import Muscle
from dfbank.losses import MorphologyLoss
from dfbank.metrics import snr_gain
from dfbank.nn import Enhancer, WaveletWiener
from dfbank.training import DenoisingTask

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")

ECGS = [synthetic_ecg(12, 250, 60 + 8 * seed, seed)[0] for seed in range(5)]
DATA = NoisyECG(ECGS, Muscle(), 250, length=32, window_s=2)


class Smoother(nn.Module):
    def __init__(self):
        super().__init__()
        self.layers = nn.Sequential(
            nn.Conv1d(1, 4, 9, padding=4), nn.BatchNorm1d(4), nn.Dropout(0.05), nn.Conv1d(4, 1, 1)
        )

    def forward(self, x):
        return x + self.layers(x.reshape(-1, 1, x.shape[-1])).reshape(x.shape)


def trainer(**options):
    quiet = {"enable_progress_bar": False, "enable_model_summary": False, "logger": False}
    return Trainer(**quiet | {"enable_checkpointing": False, "accelerator": "cpu"} | options)


def test_logs_checkpoints_and_stops_early(tmp_path):
    data = NoisyECGDataModule(ECGS, Muscle(), 250, length=16, window_s=2, validation_length=8)
    saver = ModelCheckpoint(tmp_path, monitor="val_snr_gain", mode="max")
    fitter = trainer(
        logger=CSVLogger(tmp_path),
        log_every_n_steps=1,
        max_epochs=50,
        enable_checkpointing=True,
        callbacks=[saver, EarlyStopping("val_loss", min_delta=100, patience=2)],
    )
    fitter.fit(DenoisingTask(Smoother()), data)
    assert fitter.global_step == 3
    log = pd.read_csv(tmp_path / "lightning_logs/version_0/metrics.csv")
    assert log[["train_loss", "train_snr_gain", "val_loss"]].count().tolist() == [3, 3, 3]
    best = DenoisingTask.load_from_checkpoint(saver.best_model_path, model=Smoother()).eval()
    batch = next(iter(data.val_dataloader()))
    gain = snr_gain(best(batch["noisy"]), batch["clean"], batch["noisy"]).mean()
    torch.testing.assert_close(gain, saver.best_model_score)


def test_accumulating_and_clipping_give_the_step_that_plain_torch_would():
    noisy, clean = torch.randn(2, 4, 20)
    model = nn.Linear(20, 20)
    plain = copy.deepcopy(model)
    task = DenoisingTask(model, nn.MSELoss(), torch.optim.SGD(model.parameters(), 0.5))
    options = {"max_steps": 1, "accumulate_grad_batches": 2, "gradient_clip_val": 0.01}
    trainer(**options).fit(task, DataLoader(TensorDataset(noisy, clean), 2))
    nn.functional.mse_loss(plain(noisy), clean).backward()
    nn.utils.clip_grad_norm_(plain.parameters(), 0.01)
    torch.testing.assert_close(model.weight, plain.weight - 0.5 * plain.weight.grad)


@pytest.mark.parametrize("precision", ["32-true", "bf16-mixed"])
@pytest.mark.parametrize(
    ("make", "loss"),
    [
        (Smoother, MorphologyLoss()),
        (partial(WaveletWiener, learnable=True), None),
        (partial(Enhancer, 32, 32, 1, uncertainty=True), None),
    ],
)
def test_any_model_learns_at_the_datas_rate(make, loss, precision):
    before = copy.deepcopy(model := make())
    task = DenoisingTask(model, loss, partial(torch.optim.Adam, lr=0.01))
    trainer(max_steps=2, precision=precision).fit(
        task, DataLoader(random_split(DATA, [8, 24])[0], 4)
    )
    assert not torch.equal(*(list(each.parameters())[-1] for each in (model, before)))
    assert all(each.isfinite().all() for each in model.parameters())
    assert model.fs == (250 if make is Smoother else 360)
    x = DATA[0]["noisy"]
    torch.testing.assert_close(task.eval()(x), dfbank.denoise(x, 250, model), atol=1e-4, rtol=0)


def test_what_cannot_be_trained_is_refused():
    with pytest.raises(dfbank.DfbankError, match="learnable=True"):
        trainer(max_steps=1).fit(DenoisingTask(WaveletWiener()), DataLoader(DATA))
    with pytest.raises(dfbank.DfbankError, match="learnable=True"):
        dfbank.train(dfbank.load("enhancer"), DATA, steps=1)
    with pytest.raises(dfbank.DfbankError, match="its input's shape"):
        dfbank.train(nn.Linear(500, 1), DATA, steps=1, loss=nn.MSELoss())
    with pytest.raises(dfbank.DfbankError, match="a dataset with a length"):
        dfbank.train(Smoother(), iter(DATA), steps=1)


def test_train_improves_a_model_and_leaves_a_log_and_its_curves(tmp_path):
    data = NoisyECGDataModule(ECGS, Muscle(), 250, window_s=2, validation_length=16, batch_size=8)
    model = dfbank.train(Smoother(), data, 40, tmp_path, learning_rate=0.02, validate_every=20)
    log = pd.read_csv(tmp_path / "metrics.csv")
    assert log.dropna(subset="train_loss")["step"].tolist() == list(range(1, 41))
    batch = next(iter(DataLoader(data.validation_data, 16)))
    gain = snr_gain(dfbank.denoise(batch["noisy"], 250, model), batch["clean"], batch["noisy"])
    assert float(gain.mean()) == pytest.approx(log["val_snr_gain"].max(), abs=1e-3)
    assert gain.mean() > 3
    assert (tmp_path / "curves.png").stat().st_size > 10_000
    assert list((tmp_path / "tensorboard").glob("events.*"))
    Smoother().load_state_dict(safetensors.torch.load_file(tmp_path / "weights.safetensors"))


@pytest.mark.parametrize("optimizer", [None, partial(torch.optim.SGD, lr=0.01, momentum=0.9)])
def test_a_resumed_run_ends_as_an_unbroken_one_whatever_the_workers(tmp_path, optimizer, refusal):
    whole, parts = copy.deepcopy(start := Smoother()), Smoother()
    train = partial(dfbank.train, data=DATA, steps=6, batch_size=12, optimizer=optimizer)
    random_state = torch.get_rng_state()
    train(whole, num_workers=2)
    assert torch.equal(torch.get_rng_state(), random_state)
    train(start, out=tmp_path, minutes=1e-6)
    with pytest.raises(dfbank.DfbankError, match="resume=True"):
        train(parts, out=tmp_path)
    with pytest.raises(dfbank.DfbankError, match="seed=0"):
        train(parts, out=tmp_path, resume=True, seed=1)
    assert "dfbank.train" in refusal("train", "--resume", "-o", tmp_path)
    train(parts, out=tmp_path, resume=True)
    torch.testing.assert_close(parts.state_dict(), whole.state_dict(), atol=0, rtol=0)
    assert pd.read_csv(tmp_path / "metrics.csv")["step"].tolist() == list(range(1, 7))


@pytest.mark.slow
def test_a_stock_trainer_runs_it_on_two_processes():
    before = copy.deepcopy(model := Smoother())
    fitter = trainer(max_epochs=1, devices=2, strategy="ddp_fork")
    fitter.fit(DenoisingTask(model), DataLoader(DATA, 8), DataLoader(DATA, 8))
    assert not torch.equal(model.layers[0].weight, before.layers[0].weight)
    assert fitter.callback_metrics["val_loss"].isfinite()


def test_a_ckpt_of_a_registered_model_opens_without_the_model(tmp_path):
    layer, x = dfbank.nn.WaveletWiener(levels=3, learnable=True), torch.randn(500)
    data = dfbank.data.NoisyECGDataModule(
        torch.randn(5, 4000), None, 360, length=8, validation_length=4, test_share=0.2
    )
    trainer = Trainer(max_epochs=1, logger=False, enable_checkpointing=False, accelerator="cpu")
    trainer.fit(task := DenoisingTask(layer, learning_rate=0.1), data)
    assert "test_snr_gain" in trainer.test(task, data)[0]
    trainer.save_checkpoint(path := tmp_path / "a.ckpt")
    assert not torch.allclose(layer(x), dfbank.nn.WaveletWiener(levels=3)(x), atol=1e-3)
    for model in (dfbank.load(path), DenoisingTask.load_from_checkpoint(path)):
        torch.testing.assert_close(model(x), layer(x))

    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    torch.save(torch.load(path) | {"extra": Trap()}, path)
    with pytest.raises(dfbank.DfbankError, match="only unpickling"):
        dfbank.load(path)
    assert not (tmp_path / "sprung").exists()
    torch.save({"state_dict": {}}, path)
    with pytest.raises(dfbank.DfbankError, match="model="):
        dfbank.load(path)
