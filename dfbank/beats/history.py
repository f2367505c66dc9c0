"""Look back along a row of events without a loop over them."""

import torch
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
    packed = (values.new_zeros((*values.shape[:-1], count + slots + 1)) + fill).scatter(
        -1, count + torch.where(chosen, earlier, slots), values
    )
    index = earlier.unsqueeze(-1) + torch.arange(count, device=values.device)
    return packed.gather(-1, index.flatten(-2)).unflatten(-1, (slots, count))


def upcoming(values: Tensor, chosen: Tensor, fill: float) -> Tensor:
    """For each slot, the next chosen value after it, or ``fill``."""
    return recent(values.flip(-1), chosen.flip(-1), 1, fill)[..., 0].flip(-1)
