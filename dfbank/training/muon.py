"""The optimiser of the networks' matrices."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor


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
