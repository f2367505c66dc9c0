"""The default optimiser of a run, and its learning-rate schedule."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor, nn
from torch.optim import AdamW, Optimizer

WEIGHT_DECAY = 0.05
WARM_UP_STEPS = 100
DECAY_SHARE = 0.7


def schedule(step: int, steps: int) -> float:
    """The share of the full learning rate: a short ramp up, a plateau, a long ramp to zero."""
    warm_up = min(WARM_UP_STEPS, steps / 10)
    return min((step + 1) / warm_up, 1.0, (1 - step / steps) / DECAY_SHARE)


def split_parameters(model: nn.Module) -> tuple[list[Tensor], list[Tensor]]:
    """Those for AdamW, and the matrices of the hidden linear layers, for Muon."""
    matrices: dict[Tensor, None] = {
        layer.weight: None
        for name, layer in model.named_modules()
        if isinstance(layer, nn.Linear) and layer.weight.is_leaf and not name.endswith("head")
    }
    return [each for each in model.parameters() if each not in matrices], list(matrices)


class MuonWithAdamW(Optimizer):
    """Both as one optimiser with a group for each, which Lightning can step and clip."""

    def __init__(self, model: nn.Module, learning_rate: float) -> None:
        rest, matrices = split_parameters(model)
        self.parts: list[Optimizer] = []
        if rest:
            self.parts.append(AdamW(rest, betas=(0.9, 0.98), weight_decay=0, foreach=True))
        if matrices:
            self.parts.append(Muon(matrices, WEIGHT_DECAY))
        super().__init__([part.param_groups[0] | {"lr": learning_rate} for part in self.parts], {})

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        with torch.enable_grad():
            loss = None if closure is None else closure()
        for part, group in zip(self.parts, self.param_groups, strict=True):
            part.state, part.param_groups = self.state, [group]
            part.step()
        return loss


class Muon(torch.optim.Muon):
    """Torch's Muon, with its step scaled to AdamW's, and with matrices of one height in one batch.

    Torch's own takes them one by one, and multiplies in bfloat16. On a processor without that, it
    takes longer than the rest of a training step, so a CPU uses float32.
    """

    def __init__(self, matrices: Iterable[Tensor], weight_decay: float) -> None:
        super().__init__(matrices, weight_decay=weight_decay, adjust_lr_fn="match_rms_adamw")

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        [group] = self.param_groups
        with torch.enable_grad():
            loss = None if closure is None else closure()
        if not (matrices := [each for each in group["params"] if each.grad is not None]):
            return loss
        for each in matrices:
            if "momentum_buffer" not in self.state[each]:
                self.state[each]["momentum_buffer"] = torch.zeros_like(each)
        gradients = [each.grad for each in matrices]
        momenta = [self.state[each]["momentum_buffer"] for each in matrices]
        torch._foreach_lerp_(momenta, gradients, 1 - group["momentum"])
        directions = list(torch._foreach_lerp(gradients, momenta, group["momentum"]))
        _orthogonalise([x.T if x.shape[0] > x.shape[1] else x for x in directions], group)
        torch._foreach_mul_(directions, [0.2 * max(x.shape) ** 0.5 * group["lr"] for x in matrices])
        torch._foreach_mul_(matrices, 1 - group["lr"] * group["weight_decay"])
        torch._foreach_sub_(matrices, directions)
        return loss


def _orthogonalise(matrices: list[Tensor], group: dict[str, Any]) -> None:
    """Bring every singular value of wide matrices near 1, by Newton and Schulz's iteration.

    Columns of zeros change nothing, so a GPU, where each launch costs, pads narrower ones.
    """
    batches = defaultdict(list)
    for each in matrices:
        batches[len(each), each.shape[1] * each.is_cpu, each.dtype].append(each)
    linear, cubic, quintic = group["ns_coefficients"]
    for batch in batches.values():
        whole = batch[0].new_zeros(len(batch), len(batch[0]), max(x.shape[1] for x in batch))
        slots = [slot[:, : each.shape[1]] for slot, each in zip(whole, batch, strict=True)]
        torch._foreach_copy_(slots, batch)
        x = whole / whole.norm(dim=(1, 2), keepdim=True).clamp(min=group["eps"])
        x = x if x.is_cpu else x.bfloat16()
        for _ in range(group["ns_steps"]):
            square = x @ x.mT
            x = x.baddbmm(square.baddbmm(square, square, beta=cubic, alpha=quintic), x, beta=linear)
        whole.copy_(x)
        torch._foreach_copy_(batch, slots)
