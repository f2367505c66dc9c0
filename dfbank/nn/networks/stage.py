"""What an enhancer says of a signal, and the stages that may change that."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor

from dfbank.nn.architectures import Part


class Estimate(NamedTuple):
    """What an enhancer says of each sample. The third to fifth need an uncertainty head.

    Attributes:
        clean: the ECG.
        beat_logit: that a QRS is centred within 25 ms.
        error: the expected root-mean-square error of ``clean``, before calibration.
        no_ecg_logit: that no human ECG can be made out here.
        run_logit: that this is ventricular tachycardia, flutter or fibrillation.
        draft: the network's own ``clean``, if stages have followed it.
    """

    clean: Tensor
    beat_logit: Tensor
    error: Tensor | None = None
    no_ecg_logit: Tensor | None = None
    run_logit: Tensor | None = None
    draft: Tensor | None = None

    def map(self, function: Callable[[Tensor], Tensor]) -> "Estimate":
        return Estimate._make(None if each is None else function(each) for each in self)

    def scaled(self, scale: Tensor) -> "Estimate":
        """With the outputs that have a unit multiplied by ``scale``."""
        error, draft = (None if each is None else each * scale for each in (self.error, self.draft))
        return self._replace(clean=self.clean * scale, error=error, draft=draft)

    def stacked(self, *further: Tensor) -> Tensor:
        """``(signals, outputs, time)``, of the outputs that it has and any ``further`` ones."""
        return torch.stack([each for each in (*self, *further) if each is not None], 1)

    @staticmethod
    def cat(parts: Sequence["Estimate"], dim: int = 0) -> "Estimate":
        if len(parts) == 1:
            return parts[0]
        return Estimate._make(
            None if same[0] is None else torch.cat(same, dim) for same in zip(*parts, strict=True)
        )


class Stage(Part):
    """A step of an ``Enhancer`` before its network, after it, or both. It works at 360 Hz.

    To save an enhancer with a stage of your own, put ``@dfbank.register_model`` above its class.

    Attributes:
        reach_s: how far either side of a sample it looks.
        takes_lengths: whether ``forward`` takes padded signals of unequal length, with their
            ``(signals, 1)`` lengths as a third argument. A subclass does not inherit this.
    """

    architecture: ClassVar[str] = ""
    takes_lengths: ClassVar[bool] = False
    reach_s = 0.0

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.takes_lengths = vars(cls).get("takes_lengths", False)

    def prepare(self, windows: Tensor) -> Tensor:
        """What the network gets in place of ``(windows, time)`` with mean 0 and peak 1."""
        return windows

    def forward(self, x: Tensor, estimate: Estimate, lengths: Tensor | None = None) -> Estimate:
        """A better estimate for the noisy ``(signals, time)``, which have mean 0 and peak 1."""
        return estimate
