"""The default optimiser of a run, and its learning-rate schedule."""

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
    """Torch's Muon, with its step scaled to AdamW's, but in float32 on a CPU.

    Torch's own multiplies in bfloat16. On a processor without that, it takes longer than the rest
    of a training step.
    """

    def __init__(self, matrices: Iterable[Tensor], weight_decay: float) -> None:
        super().__init__(matrices, weight_decay=weight_decay, adjust_lr_fn="match_rms_adamw")

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        [group] = self.param_groups
        if closure is not None or not group["params"][0].is_cpu:
            return super().step(closure)
        for matrix in group["params"]:
            if matrix.grad is not None:
                self._move(matrix, matrix.grad, group)
        return None

    def _move(self, matrix: Tensor, gradient: Tensor, group: dict[str, Any]) -> None:
        momentum = self.state[matrix].setdefault("momentum_buffer", torch.zeros_like(matrix))
        momentum.lerp_(gradient, 1 - group["momentum"])
        direction = _orthogonalised(gradient.lerp(momentum, group["momentum"]), group)
        matrix.mul_(1 - group["lr"] * group["weight_decay"])
        matrix.sub_(direction, alpha=0.2 * max(matrix.shape) ** 0.5 * group["lr"])


def _orthogonalised(x: Tensor, group: dict[str, Any]) -> Tensor:
    """``x`` with every singular value brought near 1, by Newton and Schulz's iteration."""
    if x.shape[0] > x.shape[1]:
        return _orthogonalised(x.T, group).T
    linear, cubic, quintic = group["ns_coefficients"]
    x = x / x.norm().clamp(min=group["eps"])
    for _ in range(group["ns_steps"]):
        square = x @ x.T
        x = linear * x + (cubic * square + quintic * square @ square) @ x
    return x
