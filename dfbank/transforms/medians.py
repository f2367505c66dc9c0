"""Medians. On a CPU, NumPy and the fused kernel find them many times as fast as torch."""

import numpy as np
import torch
from torch import Tensor

from dfbank.transforms.kernels import operators

# NumPy goes through so many values in less time than loading the kernel would.
FEWEST_FOR_KERNEL = 2**18


def median(x: Tensor) -> Tensor:
    """The lower median along the last axis."""
    if torch.compiler.is_exporting():  # ONNX has no median
        return x.topk((x.shape[-1] + 1) // 2, largest=False).values[..., -1]
    if x.requires_grad or x.element_size() < 4 or not operators.is_plain(x):
        return x.median(-1).values
    middle = (x.shape[-1] - 1) // 2
    return torch.from_numpy(np.partition(x.numpy(), middle)[..., middle].copy())


def window_medians(x: Tensor, half: int, step: int) -> Tensor:
    """The median of each whole window of ``2 * half + 1`` samples, with windows ``step`` apart.

    >>> window_medians(torch.tensor([1.0, 9.0, 2.0, 3.0, 0.0]), 1, 1).tolist()
    [2.0, 3.0, 2.0]
    """
    windows = x.unfold(-1, 2 * half + 1, step)
    if not operators.is_plain(x) or x.element_size() < 4 or windows.numel() < FEWEST_FOR_KERNEL:
        return median(windows)
    medians = torch.ops.dfbank.window_medians(x.reshape(-1, x.shape[-1]), half, step)
    return medians.view(windows.shape[:-1])
