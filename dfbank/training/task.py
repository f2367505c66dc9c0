"""``DenoisingTask``: a model, a loss and an optimiser as a LightningModule."""

import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import LightningModule
from lightning.pytorch.utilities.model_helpers import is_overridden
from torch import Tensor, nn
from torch.optim import AdamW, Optimizer
from torch.optim.lr_scheduler import LRScheduler, ReduceLROnPlateau

from dfbank.errors import DfbankError
from dfbank.losses.base import Batch, Loss, checked
from dfbank.metrics import snr_gain
from dfbank.nn.architectures import uncompiled
from dfbank.nn.calling import advising_on_shape
from dfbank.nn.checkpoint import lightning_record, restore
from dfbank.nn.containers import Resampled, declared_rate
from dfbank.nn.papers.guard import unguarded
from dfbank.rates import FS, check_rate
from dfbank.training.objectives import default_loss

LossLike = Loss | Callable[[Tensor, Tensor], Tensor]
OptimizerLike = Optimizer | Callable[[Iterable[nn.Parameter]], Optimizer]


class DenoisingTask(LightningModule):
    """Trains a denoiser under a stock ``Trainer``.

    A batch is a dict with ``noisy`` and ``clean``, as ``NoisyECG`` gives, or such a pair. It logs
    ``train_loss`` and ``train_snr_gain``, and the same for ``val`` and ``test``.

    A model whose ``fs`` is not the data's is trained through ``Resampled``. One without an ``fs``
    is given the data's, so that ``dfbank.denoise`` later runs it at that rate.

    Args:
        model: maps ``(..., time)`` to the same shape. ``dfbank.nn.Adapter`` fits other models.
        loss: called as ``loss(estimate, clean)``. By default ``SNRLoss``. An enhancer, or a model
            that was loaded from a checkpoint, gets the loss of ``dfbank train --init``.
        optimizer: one, or what makes one from the parameters. By default, AdamW.
        scheduler: makes a scheduler from the optimiser. It is stepped after every step, or if it
            is a ``ReduceLROnPlateau``, after every epoch by ``val_loss``.
        learning_rate: for the default optimiser. The papers' layers want about 0.01.
        fs: the batches' rate, if they do not state it and it is not the model's.
    """

    def __init__(
        self,
        model: nn.Module,
        loss: LossLike | None = None,
        optimizer: OptimizerLike | None = None,
        scheduler: Callable[[Optimizer], LRScheduler] | None = None,
        *,
        learning_rate: float = 1e-3,
        fs: float | None = None,
    ) -> None:
        super().__init__()
        if not isinstance(model, nn.Module):
            raise DfbankError(f"the model must be an nn.Module, not {model!r:.60}")
        if isinstance(loss, type):
            raise DfbankError(f"{loss.__name__} is a class: give a loss, as in {loss.__name__}()")
        _check_training_step(uncompiled(model), loss)
        self.model, self.loss = model, default_loss(model) if loss is None else loss
        self.optimizer, self.scheduler, self.learning_rate = optimizer, scheduler, learning_rate
        self.fs = None if fs is None else check_rate(fs)
        self._knows_rate = fs is not None

    def forward(self, x: Tensor) -> Tensor:
        return self._at_data_rate()(x)

    def training_step(self, batch: Any, batch_idx: int = 0) -> Tensor:
        return self._step("train", batch)

    def validation_step(self, batch: Any, batch_idx: int = 0, dataloader_idx: int = 0) -> Tensor:
        return self._step("val", batch)

    def test_step(self, batch: Any, batch_idx: int = 0, dataloader_idx: int = 0) -> Tensor:
        return self._step("test", batch)

    def predict_step(self, batch: Any, batch_idx: int = 0, dataloader_idx: int = 0) -> Tensor:
        return self(batch if isinstance(batch, Tensor) else self._named(batch)["noisy"])

    def configure_optimizers(self) -> Any:
        parameters = [each for each in self.model.parameters() if each.requires_grad]
        if not parameters:
            raise DfbankError("the model has nothing to train: make it with learnable=True")
        if isinstance(self.optimizer, Optimizer):
            optimizer = self.optimizer
        elif self.optimizer is None:
            optimizer = AdamW(parameters, self.learning_rate, weight_decay=0)
        else:
            optimizer = self.optimizer(parameters)
        if self.scheduler is None:
            return optimizer
        scheduler = self.scheduler(optimizer)
        is_watching = isinstance(scheduler, ReduceLROnPlateau)
        timing = {"monitor": "val_loss"} if is_watching else {"interval": "step"}
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": scheduler, **timing}}

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["dfbank"] = {"data_fs": self.fs, "model_fs": declared_rate(self.model)}
        checkpoint["dfbank"]["model"] = lightning_record(self.model)

    @classmethod
    def load_from_checkpoint(cls, checkpoint_path: Any, *arguments: Any, **named: Any) -> Any:
        """As Lightning's. A registered model is rebuilt, and needs no ``model``."""
        is_wanted = "model" in inspect.signature(cls).parameters and "model" not in named
        if is_wanted and isinstance(checkpoint_path, str | os.PathLike):
            named["model"] = restore(Path(checkpoint_path), learnable=True)
        return super().load_from_checkpoint(checkpoint_path, *arguments, **named)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        rates = checkpoint.get("dfbank", {})
        self.fs = self.fs or rates.get("data_fs")
        self._give_rate(rates.get("model_fs"))

    def measure(self, given: Any) -> tuple[Tensor, Tensor, int]:
        """A batch's loss, its mean SNR gain in dB, and its size."""
        batch = self._named(given)
        model, noisy, clean = self._at_data_rate(), batch["noisy"], batch["clean"]
        with (
            unguarded(self.model) if self.model.training else nullcontext(),
            advising_on_shape(noisy),
        ):
            if isinstance(self.loss, Loss):
                loss, estimate = self.loss.on_batch(model, batch, self.fs or FS)
            else:
                estimate = checked(model(noisy), clean)
                loss = self.loss(estimate, clean)
        gains = snr_gain(estimate.detach(), clean, noisy)
        return loss, gains.nan_to_num(torch.nan, torch.nan, torch.nan).nanmean(), len(clean)

    def adopt_rate(self, example: Any) -> None:
        """Take the rate that an example or a batch states, unless one is known already."""
        if not self._knows_rate and (stated := stated_rate(example)) is not None:
            self.fs, self._knows_rate = stated, True
        self.fs = self.fs or declared_rate(self.model)
        self._give_rate(self.fs)

    def _give_rate(self, fs: float | None) -> None:
        if fs is not None and declared_rate(self.model) is None:
            vars(uncompiled(self.model))["fs"] = fs

    def _step(self, stage: str, batch: Any) -> Tensor:
        loss, gain, size = self.measure(batch)
        figures = {f"{stage}_loss": loss, f"{stage}_snr_gain": gain}
        # Lightning fetches the progress bar's figures at every step, for which a GPU has to wait.
        shows = loss.is_cpu or stage != "train"
        self.log_dict(figures, prog_bar=shows, batch_size=size, sync_dist=stage != "train")
        return loss

    def _named(self, batch: Any) -> Batch:
        self.adopt_rate(named := named_batch(batch))
        return named

    def _at_data_rate(self) -> nn.Module:
        is_same = self.fs is None or declared_rate(self.model) in (None, self.fs)
        return self.model if is_same else Resampled(self.model, self.fs or FS)


def named_batch(batch: Any) -> Batch:
    """A batch as a dict with ``noisy`` and ``clean``, also if it was given as a pair."""
    if isinstance(batch, list | tuple) and len(batch) == 2:
        batch = {"noisy": batch[0], "clean": batch[1]}
    if not isinstance(batch, Mapping) or not {"noisy", "clean"} <= batch.keys():
        raise DfbankError('a batch must be {"noisy": ..., "clean": ...}, or (noisy, clean)')
    return batch


def stated_rate(example: Any) -> float | None:
    """The sampling rate that an example or a batch states, if any."""
    if isinstance(example, Mapping) and "fs" in example:
        return round(float(torch.as_tensor(example["fs"]).flatten()[0]), 3)
    return None


def _check_training_step(model: nn.Module, loss: LossLike | None) -> None:
    if not isinstance(model, LightningModule) or not is_overridden("training_step", model):
        return
    unused = f"{type(model).__name__} has its own training_step, which dfbank does not call"
    if loss is None:
        raise DfbankError(
            f"{unused}: train it with Lightning's Trainer, or give loss= to train its forward"
        )
    warnings.warn(f"{unused}: its forward is trained on the given loss", stacklevel=3)
