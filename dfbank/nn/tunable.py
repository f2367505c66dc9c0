"""What lets one class be both a paper's method and its learned form."""

import torch
import torch.nn.functional as F
from numpy.typing import ArrayLike
from torch import Tensor, nn

from dfbank.errors import DfbankError
from dfbank.transforms.precision import Constant


class Tunable(nn.Module):
    """A setting that starts exactly at the paper's value, and may learn its way from there.

    The parameter, if there is one, is the departure: added, or for a ``positive`` setting,
    the logarithm of a factor. Calling it gives the value in the dtype of the argument.

    >>> Tunable("threshold", [2.8, 3], learnable=True)
    Tunable(threshold: [2.8, 3], learnable)
    """

    def __init__(
        self, meaning: str, value: ArrayLike, learnable: bool, positive: bool = False
    ) -> None:
        super().__init__()
        self.meaning, self.positive = meaning, positive
        self.start = Constant(value)
        shape = self.start.terms.shape[1:]
        self.departure = nn.Parameter(torch.zeros(shape)) if learnable else None

    def forward(self, like: Tensor) -> Tensor:
        value = self.start(like)
        if self.departure is None:
            return value
        departure = self.departure.to(like)
        return value * departure.exp() if self.positive else value + departure

    @property
    def value(self) -> Tensor:
        return self(self.start.terms)

    def __repr__(self) -> str:
        if (value := self.value.detach()).is_meta:
            return f"Tunable({self.meaning})"
        text = ", ".join(f"{each:.3g}" for each in value.flatten().tolist())
        learns = self.departure is not None and self.departure.requires_grad
        text = f"[{text}]" if value.ndim else text
        return f"Tunable({self.meaning}: {text}{', learnable' * learns})"


def per_signal(name: str, value: Tensor, x: Tensor, bands: int, steps: int) -> Tensor:
    """A caller's ``(..., bands, steps)`` for ``(..., time)``, as ``(signals, bands, steps)``.

    A single step stays single. Any other number is spread evenly over the signal.
    """
    value = value[:, None] if value.ndim == 1 else value
    try:
        value = value.to(x).expand(*x.shape[:-1], bands, value.shape[-1] if value.ndim else 1)
    except RuntimeError:
        raise DfbankError(
            f"{name} must broadcast to {(*x.shape[:-1], bands, 'steps')}, with 1 step if it is "
            f"constant over time, not {tuple(value.shape)}"
        ) from None
    value = value.reshape(-1, *value.shape[-2:])
    return value if value.shape[-1] in (1, steps) else F.interpolate(value, steps, mode="linear")
