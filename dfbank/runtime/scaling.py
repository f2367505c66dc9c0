"""Bring samples of any offset and unit into the range where float32 keeps their digits."""

import torch
from torch import Tensor

from dfbank.functional import standardise


class Scaling:
    """One offset and one scale for each row of a track, so that all its chunks are comparable.

    They are the mean and the peak of the first chunk. If that is flat, the scale is that of the
    first that is not: until then everything is exactly zero, whatever the scale.
    """

    def __init__(self) -> None:
        self._found: tuple[Tensor, Tensor] | None = None

    def apply(self, signals: Tensor) -> Tensor:
        """The next finite ``(rows, time)`` chunk, scaled."""
        if self._found is None:
            # Rounding settles the detector's ties, so its released beats need this very arithmetic.
            scaled, offset, scale = standardise(signals)
            self._found = offset, scale
            return scaled
        offset, scale = self._found
        shifted = signals - offset
        scale = torch.where(scale > 0, scale, shifted.detach().abs().amax(-1, keepdim=True))
        self._found = offset, scale
        return shifted / torch.where(scale > 0, scale, 1)

    def undo(self, signals: Tensor, with_offset: bool) -> Tensor:
        """A result in the unit of the samples."""
        assert self._found is not None
        offset, scale = self._found
        return signals * scale + offset * with_offset
