"""``Adapter``: a published network, with its own shapes, as a method."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn

from dfbank.errors import DfbankError
from dfbank.nn.architectures import built_in
from dfbank.nn.base import Denoiser
from dfbank.rates import FS, check_rate
from dfbank.transforms.framing import mirror, overlap_add
from dfbank.transforms.precision import as_signal


@built_in("adapter")
class Adapter(Denoiser):
    """Makes a method of a network that maps ``(batch, channels, time)`` to the same shape.

    With one channel it takes any ``(..., time)``. With several it takes ``(..., channels, time)``,
    the leads of one heart in the network's own order, and ``denoise`` needs ``joint=True``.
    Nothing is rescaled, so give it signals in the unit that it was trained on.

    Args:
        net: the network. To save the adapter, its class must have ``@register_model``.
        fs: the sampling rate that it works at.
        channels: how many leads it takes together.
        output: if it returns a tuple, a list or a dict, the index or key of the clean signal.
        window: the only length that it takes, in samples. A longer signal is cut into windows that
            overlap by half and are cross-faded, and a shorter one is extended by reflection.

    >>> model = Adapter(nn.Conv1d(1, 1, 3, padding=1), window=512)
    >>> model(torch.zeros(4, 3, 2000)).shape
    torch.Size([4, 3, 2000])
    """

    def __init__(
        self,
        net: nn.Module,
        fs: float = FS,
        channels: int = 1,
        output: int | str = 0,
        window: int | None = None,
    ) -> None:
        if not isinstance(net, nn.Module):
            raise DfbankError(f"an Adapter takes an nn.Module, not {net!r:.60}")
        if not isinstance(channels, int) or channels < 1:
            raise DfbankError(f"channels is a number of leads, 1 or more, not {channels!r}")
        if window is not None and (not isinstance(window, int) or window < 2):
            raise DfbankError(f"window is a number of samples, 2 or more, not {window!r}")
        super().__init__(fs=check_rate(fs), channels=channels, output=output, window=window)
        self.net, self.fs, self.channels = net, check_rate(fs), channels
        self.output, self.window, self.is_joint = output, window, channels > 1
        self.reach_s = max(self.reach_s, (window or 0) / self.fs)

    def forward(self, x: Tensor) -> Tensor:
        if self.channels > 1 and x.shape[-2:-1] != (self.channels,):
            raise DfbankError(
                f"this model takes (..., {self.channels}, time), the {self.channels} leads of one "
                f"heart, not {tuple(x.shape)}"
            )
        batch, length = x.reshape(-1, self.channels, x.shape[-1]), x.shape[-1]
        if self.window is None:
            return self._clean(batch).reshape(x.shape)
        if length <= self.window:
            return self._clean(mirror(batch, 0, self.window - length))[..., :length].reshape(
                x.shape
            )
        return self._in_windows(batch, self.window).reshape(x.shape)

    def arguments(self) -> dict[str, Any]:
        return {"net": self.net} | self.settings

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={value}" for name, value in self.settings.items())

    def _in_windows(self, batch: Tensor, size: int) -> Tensor:
        hop, length = size // 2, batch.shape[-1]
        windows = mirror(batch, 0, -(length - size) % hop).unfold(-1, size, hop).transpose(1, 2)
        clean = as_signal(self._clean(windows.flatten(0, 1))).reshape(windows.shape).transpose(1, 2)
        taper = torch.hann_window(size + 2, False, dtype=clean.dtype, device=clean.device)[1:-1]
        weights = overlap_add(taper.expand(clean.shape[-2:]), hop)
        return (overlap_add(clean * taper, hop) / weights)[..., :length]

    def _clean(self, batch: Tensor) -> Tensor:
        result = self.net(batch.contiguous())
        if isinstance(result, tuple | list | Mapping):
            try:
                result = result[self.output]  # type: ignore[index]
            except (LookupError, TypeError):
                choices = list(result if isinstance(result, Mapping) else range(len(result)))
                raise DfbankError(
                    f"the network has no output {self.output!r}: choose from {choices}"
                ) from None
        if not isinstance(result, Tensor) or result.shape not in (
            batch.shape,
            batch.squeeze(1).shape,
        ):
            found = tuple(result.shape) if isinstance(result, Tensor) else type(result).__name__
            raise DfbankError(
                f"the network turned {tuple(batch.shape)} into {found}: give the Adapter the "
                "output that holds the clean signal, and the window if it takes only one length"
            )
        return result.reshape(batch.shape)


def leads_needed(model: nn.Module | None) -> int:
    """How many leads a model must be given together."""
    return model.channels if isinstance(model, Adapter) else 1
