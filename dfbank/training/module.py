"""The Lightning module: one step of training, with its optimisers and schedule."""

from typing import cast

import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn
from torch.optim import AdamW, Optimizer

from dfbank.denoisers.base import Denoiser
from dfbank.denoisers.networks.enhancer import Enhancer
from dfbank.denoisers.networks.pilot import PilotDenoiser
from dfbank.denoisers.registry import load
from dfbank.errors import DfbankError
from dfbank.training.config import Config
from dfbank.training.examples.mixtures import Batch
from dfbank.training.losses import (
    MOST_NOISE,
    alternans_loss,
    beat_loss,
    detail_loss,
    error_db,
    has_heart,
    p_wave_loss,
    shrinkage_loss,
    st_error_db,
    verdict_loss,
)
from dfbank.training.muon import Muon

BEAT_WEIGHT = 10.0
BEAT_WEIGHT_IN_FIELD = 16.0
SHRINKAGE_WEIGHT = 35.0
ST_BIAS_SHARE_IN_FIELD = 0.65
MOST_NOISE_IF_LONG = 50.0
P_WEIGHT_IF_LONG = 12.0
TEACHER_SHARE = 0.5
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
        self.teacher = cast(PilotDenoiser, load(config.teacher)) if config.teacher else None
        self.step = 0
        matrices = [
            layer.weight
            for name, layer in model.named_modules()
            if isinstance(layer, nn.Linear) and not name.endswith("head")
        ]
        rest = [p for p in model.parameters() if all(p is not matrix for matrix in matrices)]
        self.solvers: list[Optimizer] = [AdamW(rest, betas=(0.9, 0.98), weight_decay=0, fused=True)]
        if matrices:
            self.solvers.append(Muon(matrices, WEIGHT_DECAY))

    def configure_optimizers(self) -> list[Optimizer]:
        # Lightning moves the moments to the device but not the step counters, which the fused
        # AdamW needs there. Loading a state puts all of it where its parameter now is.
        for solver in self.solvers:
            solver.load_state_dict(solver.state_dict())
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
        if self.config.task.startswith("qt"):  # the QT benchmark sums squares over all beats
            return error_db(self.model(batch.noisy).flatten(), batch.clean.flatten(), True), 0.0
        if self.config.task == "second-stage":
            return self._second_stage_losses(batch)
        model, draft = self.model, None
        penalty: Tensor | float = 0.0
        if model.has_beat_head:
            draft = cast(PilotDenoiser, model).draft(batch.noisy, batch.peers)
            weight = BEAT_WEIGHT_IN_FIELD if self.config.is_field else BEAT_WEIGHT
            penalty = weight * beat_loss(draft.beat_logit, batch)
        estimate = model(batch.noisy) if draft is None else draft.clean
        if draft is not None and draft.error is not None:
            penalty = penalty + verdict_loss(draft, batch)
            # Noise alone is handed through, so nothing teaches the network to draw a flat line.
            estimate = torch.where(has_heart(batch)[:, None], estimate, 0.1 * batch.noisy)
        # A stream cannot take the mean out afterwards.
        error = error_db(estimate, self._target(batch), model.can_stream)
        if self.config.st_weight:
            bias_share = ST_BIAS_SHARE_IN_FIELD * self.config.is_field
            penalty = penalty + self.config.st_weight * st_error_db(estimate, batch, bias_share)
        if self.config.task == "field":
            penalty = penalty + p_wave_loss(estimate, batch) + detail_loss(estimate, batch)
        return error, penalty + SHRINKAGE_WEIGHT * shrinkage_loss(estimate, batch)

    def _target(self, batch: Batch) -> Tensor:
        """A teacher's estimate lacks what no model can know, so it gives a steadier gradient.

        It has no say in a ventricular run or where there is no heart, as it hands those through.
        """
        if self.teacher is None:
            return batch.clean
        assert batch.run is not None
        assert batch.foreign is not None
        with torch.no_grad():
            estimate = self.teacher.draft(batch.noisy).clean
        return batch.clean.lerp(estimate, TEACHER_SHARE * (1 - batch.run.maximum(batch.foreign)))

    def _second_stage_losses(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """Minutes of beats show small waves in noise that would hide them in ten seconds."""
        estimate, windows = cast(Enhancer, self.model).restored(batch.noisy), batch.in_windows()
        is_long = len(windows.clean) > len(batch.clean)
        estimate = estimate.reshape(windows.clean.shape)
        most_noise = MOST_NOISE_IF_LONG if is_long else MOST_NOISE
        return error_db(estimate, windows.clean), (
            self.config.st_weight * st_error_db(estimate, windows, ST_BIAS_SHARE_IN_FIELD)
            + (P_WEIGHT_IF_LONG if is_long else 1) * p_wave_loss(estimate, windows, most_noise)
            + detail_loss(estimate, windows, most_noise)
            + alternans_loss(estimate, windows)
            + SHRINKAGE_WEIGHT * shrinkage_loss(estimate, windows, most_noise)
        )


def schedule(step: int, steps: int) -> float:
    """The share of the full learning rate: a short ramp up, a plateau, a long ramp to zero."""
    warm_up = min(WARM_UP_STEPS, steps / 10)
    return min((step + 1) / warm_up, 1.0, (1 - step / steps) / DECAY_SHARE)
