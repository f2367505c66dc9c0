"""Find the model that a caller names, and put it on the device to compute on."""

import copy
import itertools
import os

import torch
from torch import nn

from dfbank.catalogue import DETECTORS, JUDGES, check_detector
from dfbank.denoisers.registry import load
from dfbank.errors import DfbankError
from dfbank.runtime.devices import Device, check_device

MethodLike = str | os.PathLike[str] | nn.Module


def check_uses_acceleration(model: nn.Module) -> None:
    if not getattr(model, "uses_acceleration", False):
        raise DfbankError("only motion-wiener uses acceleration: choose it, or leave that out")


def check_joint(model: nn.Module | None) -> None:
    if not getattr(model, "is_joint", False):
        raise DfbankError(
            "this method takes each lead alone: leave joint out, or choose enhancer, or a "
            "checkpoint that was trained on several leads"
        )


def judges(model: object) -> bool:
    """Whether it has the heads for its error, its doubt and ventricular runs."""
    return getattr(model, "judges", False)


def check_judges(model: object) -> None:
    if not judges(model):
        raise DfbankError(
            f"this method does not estimate its own error: choose {' or '.join(JUDGES)}, "
            "or a checkpoint that was trained from one of them"
        )


def place(method: MethodLike, device: Device, near: torch.device) -> tuple[nn.Module, torch.device]:
    """The module, on the device to compute on, and that device.

    By default it is where the caller's module is, or else ``near``, where the samples are.
    """
    if not isinstance(method, nn.Module):
        target = near if device is None else check_device(device)
        return load(method).to(target), target
    first = next(itertools.chain(method.parameters(), method.buffers()), None)
    home = near if first is None else first.device
    target = home if device is None else check_device(device)
    # A copy, so that the caller's module stays where it is.
    return (method if target == home else copy.deepcopy(method).to(target)), target


def place_detector(
    method: MethodLike, device: Device, near: torch.device
) -> tuple[nn.Module | None, torch.device]:
    """``place`` for a model with a beat head. The filter-bank detector needs none."""
    if method == "filterbank":
        return None, near if device is None else check_device(device)
    model, target = place(
        method if isinstance(method, nn.Module) else check_detector(method), device, near
    )
    if not getattr(model, "has_beat_head", False):
        raise DfbankError(
            f"only the enhancers have a beat head: choose from {', '.join(DETECTORS)}"
        )
    return model, target
