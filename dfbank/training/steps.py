"""Seed, clip, count and log a run's steps without making a GPU wait for the host."""

from dataclasses import dataclass, field
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from torch import Tensor, nn

from dfbank.errors import DfbankError
from dfbank.seeding import seed_torch
from dfbank.training.batches import seed_of
from dfbank.training.state import State
from dfbank.training.task import DenoisingTask

# On an accelerator, the figures of so many steps are fetched at once.
FETCH_EVERY = 50
RECENT_STEPS = 200
MOST_GRADIENT_NORM = 1.0


class UnloggedTask(DenoisingTask):
    """Hands its figures to ``Steps``, as Lightning's log would fetch each one as it comes."""

    def training_step(self, batch: Any, batch_idx: int = 0) -> Any:
        loss, gain, _ = self.measure(batch)
        return {"loss": loss, "gain": gain}


@dataclass(eq=False)
class Steps(Callback):
    """Counts the steps from the run's start, seeds and logs each, and stops a run that diverges.

    Attributes:
        recent_gains: the SNR gains of the latest steps that have been fetched.
    """

    state: State
    seed: int
    recent_gains: list[float] = field(default_factory=list)
    _waiting: list[tuple[int, float, Tensor]] = field(default_factory=list)

    def on_train_batch_start(self, trainer: Trainer, *_: Any) -> None:
        seed_torch(seed_of(self.seed, self.state.step, trainer.global_rank))
        self._rate = trainer.optimizers[0].param_groups[0]["lr"]

    def on_before_optimizer_step(self, trainer: Trainer, *_: Any) -> None:
        """Clip here, as Lightning's own clipping refuses fused optimisers in mixed precision."""
        groups = trainer.optimizers[0].param_groups
        gradients = [x.grad for group in groups for x in group["params"] if x.grad is not None]
        if gradients and not gradients[0].is_cpu:
            self._norm = _clip_without_waiting(gradients)
            return
        trained = (each for group in groups for each in group["params"])
        self._norm = nn.utils.clip_grad_norm_(trained, MOST_GRADIENT_NORM)
        if not self._norm.isfinite():
            raise _diverged(self.state.step + 1)

    def on_train_batch_end(self, trainer: Trainer, _: Any, outputs: Any, *__: Any) -> None:
        self.state.step += 1
        loss = outputs["loss"].detach().float()
        figures = torch.stack([loss, outputs["gain"].to(loss), self._norm.to(loss)])
        self._waiting.append((self.state.step, self._rate, figures))
        if figures.is_cpu or len(self._waiting) == FETCH_EVERY:
            self.fetch(trainer)

    def on_train_end(self, trainer: Trainer, _: LightningModule) -> None:
        self.fetch(trainer)

    def fetch(self, trainer: Trainer) -> None:
        """Log the steps so far. Whatever validates or saves the weights must call this first."""
        waiting, self._waiting = self._waiting, []
        values = torch.stack([each[2] for each in waiting]).tolist() if waiting else []
        for (step, rate, _), (loss, gain, norm) in zip(waiting, values, strict=True):
            if not norm < torch.inf:
                raise _diverged(step)
            self.recent_gains = [*self.recent_gains[1 - RECENT_STEPS :], gain]
            row = {"learning_rate": rate, "train_loss": loss, "train_snr_gain": gain}
            for logger in trainer.loggers:
                logger.log_metrics(row, step)


def _clip_without_waiting(gradients: list[Tensor]) -> Tensor:
    """Returns their norm. Until the host learns that it is not finite, the weights stay finite."""
    whole = torch.cat([each.flatten() for each in gradients])
    norm = whole.norm()
    whole = (whole * (MOST_GRADIENT_NORM / (norm + 1e-6)).clamp(max=1)).nan_to_num_(0, 0, 0)
    parts = zip(whole.split([each.numel() for each in gradients]), gradients, strict=True)
    torch._foreach_copy_(gradients, [part.view(like.shape) for part, like in parts])
    return norm


def _diverged(step: int) -> DfbankError:
    return DfbankError(
        f"training diverged at step {step}; any checkpoint saved before is kept: start again with "
        "a lower learning rate"
    )
