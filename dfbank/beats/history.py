"""Look back along a row of events without a loop over them."""

import torch
import torch.nn.functional as F
from torch import Tensor


def recent(values: Tensor, chosen: Tensor, count: int, fill: Tensor | float) -> Tensor:
    """For each slot, the last ``count`` chosen values before it, as ``(..., slots, count)``.

    The latest is last, and ``fill`` stands in for any that do not exist yet.

    >>> values, chosen = torch.tensor([5, 6, 7, 8]), torch.tensor([True, False, True, True])
    >>> recent(values, chosen, 2, 0).tolist()
    [[0, 0], [0, 5], [0, 5], [5, 7]]
    """
    slots = values.shape[-1]
    earlier = chosen.cumsum(-1) - chosen.long()
    # Pack the chosen values to the front, after the fill; the rest go to one spare place.
    start = values.new_zeros((*values.shape[:-1], count)).add_(fill)
    packed = F.pad(start, (0, slots + 1)).scatter(
        -1, count + torch.where(chosen, earlier, slots), values
    )
    index = earlier.unsqueeze(-1) + torch.arange(count, device=values.device)
    return packed.gather(-1, index.flatten(-2)).unflatten(-1, (slots, count))


def upcoming(values: Tensor, chosen: Tensor, fill: float) -> Tensor:
    """For each slot, the next chosen value after it, or ``fill``."""
    return recent(values.flip(-1), chosen.flip(-1), 1, fill)[..., 0].flip(-1)


class Memory:
    """The state that lets a row of events be decided in parts: each ``recent``, carried over.

    Every part must make the same calls in the same order.
    """

    def __init__(self) -> None:
        self._kept: list[Tensor] = []
        self._found: list[Tensor] = []

    def recent(self, values: Tensor, chosen: Tensor, count: int, fill: Tensor | float) -> Tensor:
        earlier = self._kept[len(self._found)] if self._kept else fill
        self._found.append(recent(values, chosen, count, earlier))
        return self._found[-1]

    def copy(self) -> "Memory":
        """A memory that starts its next part where this one would."""
        other = Memory()
        other._kept = self._kept
        return other

    def settle(self, slots: int) -> None:
        """Keep the state after so many slots of this part, where the next part starts."""
        self._kept, self._found = [found[..., slots, :].clone() for found in self._found], []
