"""Bring samples of any offset and unit into the range where float32 keeps their digits."""

import torch
from torch import Tensor


class Scaling:
    """One offset and one scale for each row of a track, so that all its chunks are comparable.

    The offset is the first sample. The scale is the peak of the first chunk that is not flat;
    until then everything is exactly zero, whatever the scale.
    """

    def __init__(self) -> None:
        self._found: tuple[Tensor, Tensor] | None = None

    def apply(self, signals: Tensor) -> Tensor:
        """The next finite ``(rows, time)`` chunk, scaled."""
        first = signals[:, :1].detach().clone()
        offset, scale = self._found or (first, torch.zeros_like(first))
        shifted = signals - offset
        scale = torch.where(scale > 0, scale, shifted.detach().abs().amax(-1, keepdim=True))
        self._found = offset, scale
        return shifted / torch.where(scale > 0, scale, 1)

    def undo(self, signals: Tensor, with_offset: bool) -> Tensor:
        """A result in the unit of the samples."""
        assert self._found is not None
        offset, scale = self._found
        return signals * scale + offset * with_offset
