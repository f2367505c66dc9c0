"""Group rows into calls of the size that a device works best on."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

# Samples per call: what fits a CPU's cache, or what keeps another device busy.
CPU_SAMPLES = 2**17
DEVICE_SAMPLES = 2**21


def batched_by_length(
    function: Callable[[Tensor], Tensor], signals: Sequence[Tensor]
) -> list[Tensor]:
    """Map ``(rows, time)`` to ``(rows, ...)``, in one call for all that are alike but for rows."""
    if len(signals) == 1:  # the length may then stay symbolic, as a compiler needs
        result = function(signals[0].reshape(-1, signals[0].shape[-1]))
        return [result.reshape(*signals[0].shape[:-1], *result.shape[1:])]
    groups = defaultdict(list)
    for index, x in enumerate(signals):
        groups[x.shape[-1], x.dtype].append(index)
    results = list(signals)
    for (length, _), indices in groups.items():
        rows = [signals[index].reshape(-1, length) for index in indices]
        joint = function(torch.cat(rows))
        for index, result in zip(indices, joint.split([len(each) for each in rows]), strict=True):
            results[index] = result.reshape(*signals[index].shape[:-1], *result.shape[1:])
    return results


def in_batches(
    model: Callable[[Tensor], Tensor], windows: Tensor, cpu_samples: int = CPU_SAMPLES
) -> Tensor:
    """Run ``model`` on a few rows at a time, unless gradients need all of them kept anyway."""
    if torch.compiler.is_compiling() or (
        torch.is_grad_enabled() and windows.numel() <= DEVICE_SAMPLES
    ):
        return model(windows)
    rows = (cpu_samples if windows.is_cpu else DEVICE_SAMPLES) // windows.shape[-1] + 1
    return torch.cat([model(batch) for batch in windows.split(rows)])
