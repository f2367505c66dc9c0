"""Find the model that a caller names, and put it on the device to compute on."""

import copy
import itertools
import os
from typing import Any, cast

import torch
from torch import nn

from dfbank.catalogue import DETECTORS, WITH_UNCERTAINTY, check_detector
from dfbank.errors import DfbankError
from dfbank.nn.base import Denoiser
from dfbank.nn.containers import Wrapped, as_denoiser
from dfbank.nn.networks.measuring import MeasuringEnhancer, MeasuringHeads
from dfbank.nn.networks.pilot import PilotDenoiser
from dfbank.nn.registry import load_denoiser, nearest_heads, shipped_heads
from dfbank.runtime.devices import Device, check_device

MethodLike = str | os.PathLike[str] | nn.Module


def check_uses_acceleration(model: Denoiser | None) -> None:
    if model is None or not model.uses_acceleration:
        raise DfbankError("only motion-wiener uses acceleration: choose it, or leave that out")


def check_joint(model: Denoiser | None) -> None:
    """A plain module says nothing of itself, so it is taken at the caller's word."""
    if model is None or not (model.is_joint or isinstance(model, Wrapped)):
        raise DfbankError(
            "this method takes each lead alone: leave joint out, or choose enhancer, or a "
            "model that was trained on several leads"
        )


def has_uncertainty(model: Denoiser | None) -> bool:
    return model is not None and enhancer_of(model).has_uncertainty


def enhancer_of(model: Denoiser) -> Any:
    """The model without any measuring heads."""
    return model.enhancer if isinstance(model, MeasuringEnhancer) else model


def heads_of(model: Denoiser, device: torch.device) -> MeasuringHeads | None:
    """An enhancer's own measuring heads, or else the shipped ones if they fit it."""
    if isinstance(model, MeasuringEnhancer):
        return model.heads
    has_network = getattr(model, "takes_heads", False) and hasattr(model, "network")
    return nearest_heads(cast(PilotDenoiser, model), device) if has_network else None


def check_uncertainty(model: Denoiser | None) -> None:
    if not has_uncertainty(model):
        raise DfbankError(
            f"this method does not estimate its own error: choose {' or '.join(WITH_UNCERTAINTY)}, "
            "or a checkpoint that was trained from one of them"
        )


def place(method: MethodLike, device: Device, near: torch.device) -> tuple[Denoiser, torch.device]:
    """The module, on the device to compute on, and that device.

    By default it is where the caller's module is, or else ``near``, where the samples are.
    """
    if not isinstance(method, nn.Module):
        target = near if device is None else check_device(device)
        return load_denoiser(method).to(target), target
    first = next(itertools.chain(method.parameters(), method.buffers()), None)
    home = near if first is None else first.device
    target = home if device is None else check_device(device)
    # A copy, so that the caller's module stays where it is.
    return as_denoiser(method if target == home else copy.deepcopy(method).to(target)), target


def place_measurer(
    method: MethodLike, device: Device, near: torch.device
) -> tuple[MeasuringEnhancer, torch.device]:
    """``place`` for an enhancer with measuring heads: its own, or else the shipped ones."""
    model, target = place(method, device, near)
    if isinstance(model, MeasuringEnhancer):
        return model, target
    return MeasuringEnhancer(model, shipped_heads(model, target)), target


def place_detector(
    method: MethodLike, device: Device, near: torch.device
) -> tuple[Denoiser | None, torch.device]:
    """``place`` for a model with a beat head. The filter-bank detector needs none."""
    if method == "filterbank":
        return None, near if device is None else check_device(device)
    model, target = place(
        method if isinstance(method, nn.Module) else check_detector(method), device, near
    )
    if not enhancer_of(model).has_beat_head:
        raise DfbankError(
            f"only the enhancers have a beat head: choose from {', '.join(DETECTORS)}"
        )
    return model, target
