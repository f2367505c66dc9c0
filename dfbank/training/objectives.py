"""A run's loss, and the losses that need a model's heads, one of its stages, or a teacher."""

from typing import Any, cast

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from dfbank.beats.peaks import MARKED
from dfbank.functional import standardise
from dfbank.losses import terms
from dfbank.losses.base import Batch, Loss, SNRLoss, scale_of
from dfbank.losses.morphology import MorphologyLoss
from dfbank.nn.containers import as_denoiser
from dfbank.nn.networks.enhancer import Enhancer
from dfbank.nn.networks.live_enhancer import LiveEnhancer
from dfbank.nn.networks.pilot import PilotDenoiser
from dfbank.nn.networks.settings import RESTORER
from dfbank.nn.networks.stage import Estimate
from dfbank.nn.registry import load, origin_of
from dfbank.rates import FS, WINDOW
from dfbank.training.config import FINE_TUNING, Config
from dfbank.transforms.resample import rate_ratio, resample

# An estimate is hopeless if its error over three seconds has this share of the ECG's power.
HOPELESS = 0.7
BLOCK = 36
HOPELESS_BLOCKS = 31
MOST_NOISE_IF_LONG = 50.0
P_WEIGHT_IF_LONG = 12.0
# Least squares would even out a change that passes, as it is rare beside the noise that mimics it.
CHANGE_COST_IF_LONG = 40.0
TEACHER_SHARE = 0.5
BEAT_WEIGHT, BEAT_WEIGHT_IN_FIELD = 10.0, 16.0
SHRINKAGE_COST = 35.0
FIRST_SHARE = 0.3
# A causal model's error counts this much at a window's first sample, and fully from then on.
OPENING_SHARE, OPENING_S = 0.4, 2.0
ST_BIAS_SHARE_IN_FIELD = 0.65


def usual_task(model: nn.Module) -> str:
    """The task where none is given. NSTDB alone would undo what an uncertainty head has learned."""
    return "field" if as_denoiser(model).has_uncertainty else "stress"


def default_loss(model: nn.Module) -> Loss:
    """The fine-tuning loss for an enhancer or a trained model, and ``SNRLoss`` for any other."""
    if not as_denoiser(model).has_beat_head and origin_of(model) is None:
        return SNRLoss()
    return denoising_loss(Config(task=usual_task(model), **FINE_TUNING), model, None)


def denoising_loss(config: Config, model: nn.Module, scale: float | None = 1) -> Loss:
    """``MorphologyLoss`` with the config's weights, plus the losses of an enhancer's heads.

    The tasks' own examples have unit variance by construction. With that ``scale``, a window that
    is mostly a pause or a gap is not scaled up. None measures each window's own.
    """
    loss: Loss = (morphology := _morphology_loss(config, model, scale))
    if as_denoiser(model).has_beat_head:
        kind = LiveLoss if isinstance(as_denoiser(model), LiveEnhancer) else EnhancerLoss
        loss = kind(morphology, BEAT_WEIGHT_IN_FIELD if config.is_field else BEAT_WEIGHT)
    return Distilled(loss, load(config.teacher)) if config.teacher else loss


def second_stage_loss(config: Config, model: nn.Module) -> Loss:
    return SecondStageLoss(_morphology_loss(config, model, 1))


def _morphology_loss(config: Config, model: nn.Module, scale: float | None) -> MorphologyLoss:
    return MorphologyLoss(
        beat_weight=SHRINKAGE_COST * config.shrinkage_weight,
        st_weight=config.st_weight,
        wave_weight=config.is_field * config.shrinkage_weight,
        ventricular_weight=config.ventricular_weight,
        st_bias_share=ST_BIAS_SHARE_IN_FIELD * config.is_field,
        with_mean=as_denoiser(model).can_stream,  # a stream cannot take the mean out afterwards
        scale=scale,
    )


class EnhancerLoss(Loss):
    """``MorphologyLoss`` on the network's output before any stage, and a loss for each head."""

    def __init__(self, morphology: MorphologyLoss, beat_weight: float) -> None:
        super().__init__()
        self.morphology, self.beat_weight = morphology, beat_weight

    def on_batch(self, model: nn.Module, batch: Batch, fs: float) -> tuple[Tensor, Tensor]:
        ready, enhancer = (
            self.morphology.prepared(batch, fs),
            cast(PilotDenoiser, as_denoiser(model)),
        )
        draft, loss = self._estimate(enhancer, ready)
        loss = loss + self.beat_weight * beat_loss(draft.beat_logit, ready)
        if enhancer.has_uncertainty:
            loss = loss + uncertainty_loss(draft, ready)
        loss = loss + self.morphology.at_rate(self._judged(enhancer, draft.clean, ready), ready, FS)
        shape = batch["clean"].shape
        restored = resample(draft.clean.detach(), 1 / rate_ratio(fs, FS))[:, : shape[-1]]
        return loss, restored.reshape(shape) * scale_of(batch["clean"], self.morphology.scale)

    def _estimate(self, enhancer: PilotDenoiser, batch: Batch) -> tuple[Estimate, Tensor | float]:
        """The network's estimate, and the loss of anything else that the same pass gives."""
        return enhancer.estimate(batch["noisy"], refine=False, peers=batch.get("peers")), 0.0

    def _judged(self, enhancer: PilotDenoiser, clean: Tensor, batch: Batch) -> Tensor:
        """An estimate as it is scored.

        Noise alone passes the gate, so nothing teaches the network to draw a flat line.
        """
        if not enhancer.has_uncertainty:
            return clean
        return torch.where(_has_ecg(batch)[:, None], clean, 0.1 * batch["noisy"])


class LiveLoss(EnhancerLoss):
    """``EnhancerLoss``, plus the error of the first estimate.

    A window's opening counts less: a causal model has not met the heart yet, and a stream has
    only one opening.
    """

    def _estimate(self, enhancer: PilotDenoiser, batch: Batch) -> tuple[Estimate, Tensor | float]:
        final, first = cast(LiveEnhancer, enhancer).aligned(batch["noisy"], refine=False)
        target = batch.get("target", batch["clean"])
        error = self.morphology.snr(self._judged(enhancer, first.clean, batch), target)
        return final, FIRST_SHARE * (error + self.beat_weight * beat_loss(first.beat_logit, batch))

    def _judged(self, enhancer: PilotDenoiser, clean: Tensor, batch: Batch) -> Tensor:
        seconds = torch.arange(clean.shape[-1], device=clean.device) / FS
        share = OPENING_SHARE + (1 - OPENING_SHARE) * (seconds / OPENING_S).clamp(max=1).square()
        target = batch.get("target", batch["clean"])
        return super()._judged(enhancer, target + share * (clean - target), batch)


class SecondStageLoss(Loss):
    """Trains an enhancer's ``BeatRestorer`` alone, on windows or on strips of many windows.

    Minutes of beats show small waves in noise that would hide them in ten seconds.
    """

    def __init__(self, morphology: MorphologyLoss) -> None:
        super().__init__()
        self.morphology = morphology

    def on_batch(self, model: nn.Module, batch: Batch, fs: float) -> tuple[Tensor, Tensor]:
        enhancer, weights = cast(Enhancer, model), self.morphology
        signals, _, scale = standardise(batch["noisy"])
        with torch.no_grad():
            draft = enhancer.estimate(signals, refine=False)
        whole = enhancer.stages[RESTORER](signals, draft).clean * scale
        size, is_long = min(WINDOW, whole.shape[-1]), whole.shape[-1] > WINDOW
        windows = {name: x.reshape(-1, size) for name, x in batch.items()}
        estimate, most = (
            whole.reshape(-1, size),
            MOST_NOISE_IF_LONG if is_long else terms.MOST_NOISE,
        )
        loss = (
            weights.snr(estimate, windows["clean"])
            + weights.st_weight * terms.st_error_db(estimate, windows, weights.st_bias_share)
            + (P_WEIGHT_IF_LONG if is_long else 1) * terms.p_wave_loss(estimate, windows, most)
            + terms.wave_loss(estimate, windows, most)
            + is_long * terms.wave_loss(estimate, windows, costs={"change": CHANGE_COST_IF_LONG})
            + terms.alternans_loss(estimate, windows)
            + weights.beat_weight * terms.shrinkage_loss(estimate, windows, most)
        )
        return loss, whole


class QTLoss(Loss):
    """The QT benchmark's own measure: the squares summed over all beats, in dB."""

    def __init__(self) -> None:
        super().__init__()
        self.snr = SNRLoss(with_mean=True, scale=1)

    def forward(self, estimate: Tensor, clean: Tensor) -> Tensor:
        return self.snr(estimate.flatten(), clean.flatten())


class Distilled(Loss):
    """``loss``, with the target moved halfway to a teacher's estimate.

    That estimate lacks the detail that no model can recover, so it gives a steadier gradient. It
    is not used in a ventricular run or where there is no ECG, as the teacher falls back to the
    input there.
    """

    def __init__(self, loss: Loss, teacher: Any) -> None:
        super().__init__()
        self.loss, self.teacher = loss, teacher

    def on_batch(self, model: nn.Module, batch: Batch, fs: float) -> tuple[Tensor, Tensor]:
        with torch.no_grad():
            estimate = self.teacher.estimate(batch["noisy"], refine=False).clean
        share = TEACHER_SHARE * (1 - batch["ventricular_run"].maximum(batch["no_ecg"]))
        target = batch["clean"].lerp(estimate, share)
        return self.loss.on_batch(model, {**batch, "target": target}, fs)


def beat_loss(logits: Tensor, batch: Batch) -> Tensor:
    """Cross-entropy against the beats, each widened by 25 ms either way, where they are known."""
    target = F.max_pool1d(batch["beats"][:, None], 2 * MARKED + 1, 1, MARKED)[:, 0]
    weight = 1 - batch["unlabelled"] if "unlabelled" in batch else None
    return F.binary_cross_entropy_with_logits(logits, target, weight)


def uncertainty_loss(estimate: Estimate, batch: Batch) -> Tensor:
    """Laplace likelihood for the error's size, and cross-entropy for no ECG and for a run.

    Without labels for those two, they are not taught that there never is one.
    """
    _, _, expected, no_ecg_logit, run_logit, _ = estimate
    assert expected is not None
    assert no_ecg_logit is not None
    assert run_logit is not None
    error = estimate.clean.detach() - batch["clean"]
    error = error - error.mean(-1, keepdim=True)
    spread = expected / 2**0.5 + 1e-3
    loss = (((error.abs() + 1e-3) / spread + spread.log()).mean(-1) * _has_ecg(batch)).mean()
    if "no_ecg" not in batch:
        return loss
    power = F.avg_pool1d(error[:, None].square(), BLOCK, ceil_mode=True)
    power = F.avg_pool1d(power, HOPELESS_BLOCKS, 1, HOPELESS_BLOCKS // 2, count_include_pad=False)
    is_hopeless = (power[:, 0] > HOPELESS).repeat_interleave(BLOCK, -1)[:, : error.shape[-1]]
    return (
        loss
        + 2 * F.binary_cross_entropy_with_logits(no_ecg_logit, batch["no_ecg"].maximum(is_hopeless))
        + 9 * F.binary_cross_entropy_with_logits(run_logit, batch["ventricular_run"])
    )


def _has_ecg(batch: Batch) -> Tensor:
    """For each window, whether its target is anything but silence."""
    return batch["clean"].any(-1)
