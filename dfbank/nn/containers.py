"""Denoisers that are made of other modules."""

import math
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

from torch import Tensor, nn

from dfbank.errors import DfbankError
from dfbank.nn.architectures import built_in, uncompiled
from dfbank.nn.base import Denoiser
from dfbank.rates import FS, check_rate
from dfbank.transforms.resample import rate_ratio, resample


@built_in("resampled")
class Resampled(Denoiser):
    """A layer at another sampling rate, with gradients.

    The input goes to the layer's own rate, and the result comes back. So nothing above half of
    that rate, usually 180 Hz, passes.

    Args:
        layer: maps ``(..., time)`` at its ``.fs``, or else at 360 Hz, to the same shape.
        fs: the rate of the signals that it will be given.

    >>> import torch
    >>> Resampled(nn.Identity(), 500)(torch.zeros(2, 5001)).shape
    torch.Size([2, 5001])
    """

    def __init__(self, layer: nn.Module, fs: float) -> None:
        super().__init__(fs=check_rate(fs))
        self.layer, self.fs = layer, check_rate(fs)
        inner = _declared(layer)
        self.ratio = rate_ratio(self.fs, inner.fs)
        self.reach_s, self.keeps_offset = inner.reach_s, inner.keeps_offset

    def forward(self, x: Tensor, **options: Any) -> Tensor:
        """``options``, such as a ``mask``, go to the layer as they are."""
        result = self.layer(resample(x, self.ratio), **options)
        return resample(result, 1 / self.ratio)[..., : x.shape[-1]]

    def arguments(self) -> dict[str, Any]:
        return {"layer": self.layer, "fs": self.fs}

    def extra_repr(self) -> str:
        return f"fs={self.fs:g}"


@built_in("sequential")
class Sequential(Denoiser, nn.Sequential):
    """What a saved ``nn.Sequential`` loads as. Its layers must work at one rate."""

    def __init__(self, layers: Mapping[str, nn.Module]) -> None:
        super().__init__()
        for name, layer in layers.items():
            self.add_module(name, layer)
        declared = [_declared(layer) for layer in self]
        if len(rates := {each.fs for each in declared}) > 1:
            raise DfbankError(
                f"the layers work at {' and '.join(f'{fs:g}' for fs in sorted(rates))} Hz: "
                "bring them to one rate with dfbank.nn.Resampled"
            )
        self.fs = rates.pop() if rates else FS
        self.reach_s = sum(each.reach_s for each in declared) or self.reach_s
        if declared and all(each.ahead_s is not None for each in declared):
            self.ahead_s = sum(each.ahead_s or 0 for each in declared)
            self.behind_s = sum(x.reach_s if x.behind_s is None else x.behind_s for x in declared)
            self.hop = math.lcm(*(each.hop for each in declared))


class Wrapped(Denoiser):
    """A plain module as a ``Denoiser``. It works at its ``fs``, and streams by its ``ahead_s``."""

    def __init__(self, module: nn.Module) -> None:
        super().__init__()
        self.module, rate = module, getattr(module, "fs", None)
        self.fs, self.states_rate = rate or FS, rate is not None
        self.training, self.is_joint = module.training, getattr(module, "is_joint", 0) is True
        if isinstance(ahead_s := getattr(module, "ahead_s", None), int | float):
            self.ahead_s, self.behind_s = ahead_s, getattr(module, "behind_s", None)
            self.hop = getattr(module, "hop", 1)

    def forward(self, x: Tensor) -> Tensor:
        return self.module(x)


def as_denoiser(module: nn.Module) -> Denoiser:
    """Any module as a method for callers that resample. It shares the module's parameters."""
    model = _declared(module)
    return as_denoiser(model.layer) if type(model) is Resampled else model


def declared_rate(module: nn.Module) -> float | None:
    """The rate that a module works at, if it says."""
    model = _declared(module)
    return model.fs if not isinstance(model, Wrapped) or model.states_rate else None


def _declared(module: nn.Module) -> Denoiser:
    inner = uncompiled(module)
    if isinstance(inner, Denoiser):
        return inner
    if type(inner) is nn.Sequential and all(isinstance(each, Denoiser) for each in inner):
        return Sequential(OrderedDict((str(place), each) for place, each in enumerate(inner)))
    return Wrapped(module)
