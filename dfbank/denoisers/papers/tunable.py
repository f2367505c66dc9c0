"""What lets one class be both a paper's method and its learned form."""

import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from dfbank.transforms.precision import Constant


class Tunable(nn.Module):
    """A setting that starts exactly at the paper's value, and may learn its way from there.

    The parameter, if there is one, is the departure: added, or for a ``positive`` setting,
    the logarithm of a factor. Calling it gives the value in the dtype of the argument.
    """

    def __init__(self, value: ArrayLike, learnable: bool, positive: bool = False) -> None:
        super().__init__()
        self.start = Constant(value)
        self.positive = positive
        shape = self.start.terms.shape[1:]
        self.departure = nn.Parameter(torch.zeros(shape)) if learnable else None

    def forward(self, like: Tensor) -> Tensor:
        value = self.start(like)
        if self.departure is None:
            return value
        departure = self.departure.to(like)
        return value * departure.exp() if self.positive else value + departure


def step(margin: Tensor) -> Tensor:
    """Exactly 1 where ``margin`` is above zero and 0 elsewhere, with a sigmoid's gradient."""
    hard = (margin > 0).to(margin.dtype)
    if not margin.requires_grad:
        return hard
    soft = torch.sigmoid(margin)
    return hard + (soft - soft.detach())
