"""Find the model that a caller names, and put it on the device to compute on."""

import copy
import itertools
import os

import torch
from torch import Tensor, nn

from dfbank.denoisers.registry import load
from dfbank.errors import DfbankError
from dfbank.runtime.devices import Device, check_device

MethodLike = str | os.PathLike[str] | nn.Module


def check_uses_acceleration(model: nn.Module) -> None:
    if not getattr(model, "uses_acceleration", False):
        raise DfbankError("only motion-wiener uses acceleration: choose it, or leave that out")


def place(method: MethodLike, device: Device, samples: Tensor) -> tuple[nn.Module, torch.device]:
    """The module, on the device to compute on, and that device."""
    model = method if isinstance(method, nn.Module) else load(method).to(samples.device)
    home = next(itertools.chain(model.parameters(), model.buffers()), samples).device
    target = home if device is None else check_device(device)
    # A copy, so that the caller's module stays where it is.
    return (model if target == home else copy.deepcopy(model).to(target)), target
