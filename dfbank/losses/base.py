"""The base class of the losses, and the plainest of them."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

from dfbank.errors import DfbankError
from dfbank.transforms.precision import as_signal, check_time_last

# ``noisy``, ``clean`` and any labels, as ``NoisyECG`` names them.
Batch = Mapping[str, Tensor]


class Loss(nn.Module):
    """A loss that may see a whole batch. ``DenoisingTask`` takes any other callable too."""

    def on_batch(self, model: nn.Module, batch: Batch, fs: float) -> tuple[Tensor, Tensor]:
        """The loss and the estimate for a batch at ``fs``, which is the model's rate too."""
        estimate = model(batch["noisy"])
        return self(estimate, batch["clean"]), estimate


class SNRLoss(Loss):
    """The SNR in dB, negated and averaged: every window counts alike, however noisy it is.

    Args:
        most_db: nothing is gained beyond this SNR.
        with_mean: count a constant offset as error. By default it is none, as in the benchmarks.
        scale: the clean signals' standard deviation, if it is known. By default each window's
            own is taken, or 1 where the window is flat.

    >>> clean = torch.tensor([1.0, -1.0])
    >>> round(float(SNRLoss()(0.9 * clean, clean)), 1)
    -20.0
    """

    def __init__(
        self, most_db: float = 45.0, with_mean: bool = False, scale: float | None = None
    ) -> None:
        super().__init__()
        self.most_db, self.with_mean, self.scale = most_db, with_mean, scale

    def forward(self, estimate: Tensor, clean: Tensor) -> Tensor:
        error = (checked(estimate, clean) - clean) / scale_of(clean, self.scale)
        power = error.square().mean(-1) if self.with_mean else error.var(-1, correction=0)
        return 10 * torch.log10(power + 10 ** (-self.most_db / 10)).mean()


def checked(estimate: Tensor, clean: Tensor) -> Tensor:
    """The estimate in at least float32. Another shape would broadcast into a wrong loss."""
    if not isinstance(estimate, Tensor) or estimate.shape != clean.shape:
        found = tuple(estimate.shape) if isinstance(estimate, Tensor) else type(estimate).__name__
        raise DfbankError(
            f"the estimate is {found} and the clean signal {tuple(clean.shape)}: the model must "
            "return a tensor of its input's shape. For several outputs, use dfbank.nn.Adapter"
        )
    check_time_last(clean)
    return as_signal(estimate)


def scale_of(clean: Tensor, known: float | None) -> Tensor | float:
    if known is not None:
        return known
    deviation = as_signal(clean).detach().std(-1, correction=0, keepdim=True)
    return torch.where(deviation > 0, deviation, 1)
