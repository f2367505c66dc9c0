"""The Lightning module: one step of training, with its optimisers and schedule."""

import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn
from torch.optim import AdamW, Muon, Optimizer

from dfbank.denoisers.base import Denoiser
from dfbank.denoisers.networks.pilot import PilotDenoiser
from dfbank.denoisers.networks.small_enhancer import SmallEnhancer
from dfbank.errors import DfbankError
from dfbank.training.config import Config
from dfbank.training.examples.mixtures import Batch
from dfbank.training.losses import beat_loss, error_db, shrinkage_loss, st_error_db

BEAT_WEIGHT = 10.0
SHRINKAGE_WEIGHT = 50.0
WEIGHT_DECAY = 0.05
WARM_UP_STEPS = 100
DECAY_SHARE = 0.7


class Learner(LightningModule):
    """Trains a denoiser: Muon for a network's hidden matrices, AdamW for all else.

    Attributes:
        step: steps taken so far, those before a resume included.
    """

    def __init__(self, model: Denoiser, config: Config) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.model = model
        self.config = config
        self.step = 0
        matrices = [
            layer.weight
            for name, layer in model.named_modules()
            if isinstance(layer, nn.Linear) and not name.endswith("head")
        ]
        rest = [p for p in model.parameters() if all(p is not matrix for matrix in matrices)]
        self.solvers: list[Optimizer] = [AdamW(rest, betas=(0.9, 0.98), weight_decay=0, fused=True)]
        if matrices:
            self.solvers.append(
                Muon(matrices, weight_decay=WEIGHT_DECAY, adjust_lr_fn="match_rms_adamw")
            )

    def configure_optimizers(self) -> list[Optimizer]:
        return self.solvers

    def training_step(self, batch: Batch) -> Tensor:
        error, penalty = self._losses(batch)
        self.model.zero_grad()
        with torch.autocast(self.device.type, enabled=False):
            self.manual_backward(error + penalty)
            if not nn.utils.clip_grad_norm_(self.model.parameters(), 1.0).isfinite():
                raise DfbankError(
                    f"training diverged at step {self.step + 1}; any checkpoint saved before is "
                    "kept: start again with a lower --learning-rate"
                )
            for solver in self.solvers:
                for group in solver.param_groups:
                    group["lr"] = self.config.learning_rate * schedule(self.step, self.config.steps)
                solver.step()
        self.step += 1
        return error.detach()

    def _losses(self, batch: Batch) -> tuple[Tensor, Tensor | float]:
        """The error in dB, and what guards the beats."""
        if self.config.task != "stress":  # the QT benchmark sums squares over all beats
            return error_db(self.model(batch.noisy).flatten(), batch.clean.flatten(), True), 0.0
        if isinstance(self.model, PilotDenoiser):
            estimate, logits = self.model.estimate(batch.noisy)
            penalty: Tensor | float = BEAT_WEIGHT * beat_loss(logits, batch.beats)
        else:
            estimate, penalty = self.model(batch.noisy), 0.0
        error = error_db(estimate, batch.clean, isinstance(self.model, SmallEnhancer))
        if self.config.st_weight:
            penalty = penalty + self.config.st_weight * st_error_db(estimate, batch)
        return error, penalty + SHRINKAGE_WEIGHT * shrinkage_loss(estimate, batch)


def schedule(step: int, steps: int) -> float:
    """The share of the full learning rate: a short ramp up, a plateau, a long ramp to zero."""
    warm_up = min(WARM_UP_STEPS, steps / 10)
    return min((step + 1) / warm_up, 1.0, (1 - step / steps) / DECAY_SHARE)
